# Recent Docker Engines turn IPv6 off on a network that has no IPv6 subnet,
# whatever the container's sysctls say. For those, add: -f configs/compose/ipv6.yaml

networks:
  leaf1-spine1: {enable_ipv6: true}
  leaf1-spine2: {enable_ipv6: true}
  leaf2-spine1: {enable_ipv6: true}
  leaf2-spine2: {enable_ipv6: true}
