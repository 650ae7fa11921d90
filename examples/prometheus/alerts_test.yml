# promtool test rules examples/prometheus/alerts_test.yml

rule_files:
  - alerts.yml

tests:
  - name: fires once the whole interval is under the target, and not for a low mean alone
    interval: 1m
    input_series:
      - series: streambound_delta{instance="a", metric="revenue", method="anytime"}
        values: 0.01x3
      - series: streambound_high{instance="a", metric="revenue", key_channel="ads"}
        values: 9 6 5 4.8
      - series: streambound_high{instance="a", metric="revenue", key_channel="podcast"}
        values: 20 15 12 11
      - series: streambound_mean{instance="a", metric="revenue", key_channel="podcast"}
        values: 0 2 3 3
    alert_rule_test:
      - eval_time: 2m
        alertname: RevenueSurelyUnderTarget
        exp_alerts: []
      - eval_time: 3m
        alertname: RevenueSurelyUnderTarget
        exp_alerts:
          - exp_labels: { instance: a, metric: revenue, key_channel: ads, severity: page }
            exp_annotations:
              summary: Revenue per sign-up from ads is surely under 5

  - name: stays quiet under a method that holds for one look only
    interval: 1m
    input_series:
      - series: streambound_delta{instance="a", metric="revenue", method="nest"}
        values: 0.01x3
      - series: streambound_high{instance="a", metric="revenue", key_channel="ads"}
        values: 4x3
    alert_rule_test:
      - eval_time: 3m
        alertname: RevenueSurelyUnderTarget
        exp_alerts: []

  - name: says when keys go unwatched
    interval: 1m
    input_series:
      - series: streambound_keys_omitted{instance="a", metric="revenue"}
        values: 0 7x9
    alert_rule_test:
      - eval_time: 7m
        alertname: RevenueKeysUnwatched
        exp_alerts:
          - exp_labels: { instance: a, metric: revenue, severity: ticket }
            exp_annotations:
              summary: Some keys have no series; raise the limit prometheus_keys or query_seconds
