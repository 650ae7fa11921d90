groups:
  - name: streambound
    rules:
      # For a channel whose mean is 5 or more, the chance that this ever fires is at most delta.
      # So it needs no `for`. The second line keeps it quiet under a method that lacks that promise.
      - alert: RevenueSurelyUnderTarget
        expr: |
          streambound_high{metric="revenue"} < 5
          and on (instance, metric) streambound_delta{method="anytime"}
        labels:
          severity: page
        annotations:
          summary: Revenue per sign-up from {{ $labels.key_channel }} is surely under 5

      # A key without series cannot fire the alert above.
      - alert: RevenueKeysUnwatched
        expr: |
          streambound_keys_omitted{metric="revenue"} > 0
          or streambound_scrape_complete{metric="revenue"} == 0
        for: 5m
        labels:
          severity: ticket
        annotations:
          summary: Some keys have no series; raise the limit prometheus_keys or query_seconds
