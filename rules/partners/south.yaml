# Agency South sends small products, until the agreement ends with 2039.
rules:
  - name: south-products
    match:
      from: partner
      source: $south
      destination: $archive
      max_payload: 1MB
      during: 2025-01-01/2039-12-31
    require:
      - {bib: [primary, payload], role: verifier, key: {by_source: signing}, security_source: source}
