# A fleet of partners. Each has a file in partners/, and each spacecraft has keys of its own.
# To end an agreement, delete the partner's file.
version: 2
default: reject

groups:
  north: [ipn:20.*, ipn:21.*]
  south: ipn:30.*
  archive: [ipn:10.1, "dtn://archive/**"]

keyrings:
  # A spacecraft's key passes only for that spacecraft. Two keys in a row allow a rotation.
  signing:
    ipn:20.*: [sc20-new, sc20-old]
    ipn:21.*: sc21
    ipn:30.*: sc30
  uplink:
    ipn:20.*: sc20-up
    ipn:21.*: sc21-up

# These hold for the partners' rules too.
allow_blocks: [previous_node, hop_count, age]
max_lifetime: 7d
max_future: 5min

rules:
  - include: partners/*.yaml
