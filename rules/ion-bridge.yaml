# A bridge between ION 4.1 and nodes that follow RFC 9173. The two compute a BIB differently and reject each
# other's, so the gateway checks each signature in one form and signs again in the other.
#
# ION always wraps its HMAC key, so `ion` is a key-wrap key:
#   bpgate keys import ion --algorithm A256KW --raw ion.hmk
# In gateway.yaml, give ION's side `tcpcl: 3`.
version: 2
default: reject

rules:
  - name: from-ion
    match: {from: ion, to: standard}
    dialect: ion-4.1
    require:
      # The new signature covers the addresses, so ION's must too, as it does by default. If ION signs with a
      # narrower scope, write `scope: []` here and `scope: [target_header, security_header]` under `add`.
      - {bib: payload, role: acceptor, key: ion}
    add:
      - {bib: payload, key: standard}

  - name: to-ion
    match: {from: standard, to: ion}
    require:
      - {bib: payload, role: acceptor, key: standard}
    add:
      # ION encodes the primary block anew before it checks, so that block stays out of scope.
      - {bib: payload, key: ion, dialect: ion-4.1, scope: [target_header, security_header]}
