# Two spines, two leaves and two route reflectors. See docs/deploy.md.
#
#   docker build -t bgpspf . && docker compose -f configs/compose/compose.yaml up -d

x-node: &node
  image: ${BGPSPF_IMAGE:-bgpspf}
  read_only: true
  cap_drop: [ALL]
  cap_add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE]
  security_opt: ["no-new-privileges:true"]
  # SIGTERM would tell the neighbours that this node goes on forwarding, but
  # its network ends with the container. SIGINT drains it first.
  stop_signal: SIGINT

x-switch: &switch
  <<: *node
  sysctls:
    # Hellos need IPv6 link-local addresses.
    net.ipv6.conf.all.disable_ipv6: 0
    net.ipv6.conf.all.forwarding: 1
    net.ipv6.fib_multipath_hash_policy: 1
    net.ipv4.ip_forward: 1
    net.ipv4.fib_multipath_hash_policy: 1
    net.ipv4.conf.all.rp_filter: 0
    net.ipv4.conf.default.rp_filter: 0

# Docker numbers a container's interfaces in no fixed order, so each kind of
# network has a prefix of its own. The host gets no address on any of them.
x-cable: &cable
  internal: true
  driver_opts:
    com.docker.network.container_iface_prefix: swp
    com.docker.network.bridge.inhibit_ipv4: "true"

x-rack: &rack
  internal: true
  driver_opts:
    com.docker.network.container_iface_prefix: rack
    com.docker.network.bridge.inhibit_ipv4: "true"

services:
  rr1:
    <<: *node
    hostname: rr1
    volumes: ["./rr1.toml:/etc/bgpspf/bgpspf.toml:ro", "rr1:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.11}
  rr2:
    <<: *node
    hostname: rr2
    volumes: ["./rr2.toml:/etc/bgpspf/bgpspf.toml:ro", "rr2:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.12}
  spine1:
    <<: *switch
    hostname: spine1
    volumes: ["./spine.toml:/etc/bgpspf/bgpspf.toml:ro", "spine1:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.21}
      leaf1-spine1:
      leaf2-spine1:
  spine2:
    <<: *switch
    hostname: spine2
    volumes: ["./spine.toml:/etc/bgpspf/bgpspf.toml:ro", "spine2:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.22}
      leaf1-spine2:
      leaf2-spine2:
  leaf1:
    <<: *switch
    hostname: leaf1
    volumes: ["./leaf.toml:/etc/bgpspf/bgpspf.toml:ro", "leaf1:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.31}
      rack1: {ipv4_address: 198.18.1.10}
      leaf1-spine1:
      leaf1-spine2:
  leaf2:
    <<: *switch
    hostname: leaf2
    volumes: ["./leaf.toml:/etc/bgpspf/bgpspf.toml:ro", "leaf2:/var/lib/bgpspf"]
    networks:
      management: {ipv4_address: 198.18.0.32}
      rack2: {ipv4_address: 198.18.2.10}
      leaf2-spine1:
      leaf2-spine2:

networks:
  management:
    internal: true
    driver_opts:
      com.docker.network.container_iface_prefix: mgmt
      com.docker.network.bridge.inhibit_ipv4: "true"
    ipam: {config: [subnet: 198.18.0.0/24]}
  rack1:
    <<: *rack
    ipam: {config: [subnet: 198.18.1.0/24]}
  rack2:
    <<: *rack
    ipam: {config: [subnet: 198.18.2.0/24]}
  leaf1-spine1: *cable
  leaf1-spine2: *cable
  leaf2-spine1: *cable
  leaf2-spine2: *cable

volumes:
  rr1:
  rr2:
  spine1:
  spine2:
  leaf1:
  leaf2:
