# Two spines and three leaves, with a BGP session on each link. See docs/deploy.md.
#
#   docker build -t bgpspf . && sudo containerlab deploy -t configs/containerlab/fabric.clab.yml

name: bgpspf

topology:
  defaults:
    kind: linux
    image: bgpspf:latest
    image-pull-policy: never
    binds:
      - switch.toml:/etc/bgpspf/bgpspf.toml:ro
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv4.fib_multipath_hash_policy: 1
      net.ipv4.conf.all.rp_filter: 0
      net.ipv4.conf.default.rp_filter: 0
      net.ipv6.conf.all.forwarding: 1
      net.ipv6.fib_multipath_hash_policy: 1

  nodes:
    spine1: {}
    spine2: {}
    leaf1: {}
    leaf2: {}
    leaf3: {}

  links:
    - endpoints: ["leaf1:eth1", "spine1:eth1"]
    - endpoints: ["leaf1:eth2", "spine2:eth1"]
    - endpoints: ["leaf2:eth1", "spine1:eth2"]
    - endpoints: ["leaf2:eth2", "spine2:eth2"]
    - endpoints: ["leaf3:eth1", "spine1:eth3"]
    - endpoints: ["leaf3:eth2", "spine2:eth3"]
