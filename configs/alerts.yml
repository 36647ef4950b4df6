# Example Prometheus alert rules. They assume a scrape job named "bgpspf" that
# points at each daemon's [http] listen address.
groups:
  - name: bgpspf
    rules:
      - alert: BgpspfDown
        expr: up{job="bgpspf"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The daemon on {{ $labels.instance }} does not answer."

      - alert: BgpspfNotReady
        expr: bgpspf_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has not finished starting. Run: bgpspf show status"

      - alert: BgpspfRoutesRefused
        expr: bgpspf_fib_failed_routes > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The kernel of {{ $labels.instance }} refuses {{ $value }} routes. Run: bgpspf doctor"

      - alert: BgpspfDuplicateRouterID
        expr: max(bgpspf_duplicate_router_ids) > 0
        labels: {severity: critical}
        annotations:
          summary: "Two nodes use one router ID. Run: bgpspf doctor"

      - alert: BgpspfLimitReached
        expr: increase(bgpspf_lsdb_notices_total{kind="over-limit"}[10m]) > 0 or ignoring(kind) bgpspf_lsdb_incomplete == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses NLRI because of [limits]. Run: bgpspf doctor"

      - alert: BgpspfSessionDown
        expr: bgpspf_session_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no session with {{ $labels.address }}."

      # Compared with the past, since a glob also matches ports that are not cabled.
      - alert: BgpspfLinkDown
        expr: >
          max by (instance, port) (bgpspf_link_up) == 0
          and max by (instance, port) (max_over_time(bgpspf_link_up[1d])) == 1
          unless max by (instance, port) (bgpspf_link_drained) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The link on {{ $labels.port }} of {{ $labels.instance }} is down. Run: bgpspf show links"

      - alert: BgpspfLinkFlapping
        expr: increase(bgpspf_link_flaps_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The link on {{ $labels.port }} of {{ $labels.instance }} keeps going down."

      - alert: BgpspfSlowConvergence
        expr: histogram_quantile(0.9, rate(bgpspf_event_to_fib_seconds_bucket{kind="routes"}[15m])) > 0.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over half a second to change its routes."

      - alert: BgpspfRoutesTamperedWith
        expr: rate(bgpspf_fib_repairs_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Something on {{ $labels.instance }} keeps changing the daemon's routes."

      - alert: BgpspfBFDStarved
        expr: increase(bgpspf_bfd_late_timers_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "BFD timers on {{ $labels.instance }} run late; the daemon lacks CPU time."

      - alert: BgpspfStaleDatabase
        expr: bgpspf_lsdb_stale_nlri > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} routes by NLRI that no session vouches for."

      - alert: BgpspfLeftDrained
        expr: bgpspf_drained == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has been drained for a day."
