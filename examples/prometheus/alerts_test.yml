# promtool test rules examples/prometheus/alerts_test.yml

rule_files:
  - alerts.yml

tests:
  - name: pages while a rule fires for a key, and for no other key
    interval: 1m
    input_series:
      - series: streambound_alert_firing{metric="revenue", alert="below 5", key_channel="ads"}
        values: 0 0 1 0
      - series: streambound_alert_firing{metric="revenue", alert="below 5", key_channel="mail"}
        values: 0x3
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamboundAlert
        exp_alerts:
          - exp_labels: { metric: revenue, alert: below 5, key_channel: ads, severity: page }
            exp_annotations:
              summary: "revenue: below 5"
      - eval_time: 3m
        alertname: StreamboundAlert
        exp_alerts: []

  - name: pages for a dead service, but not for a restart
    interval: 1m
    input_series:
      - series: up{job="streambound"}
        values: 1 0 1 0x5
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamboundDown
        exp_alerts: []
      - eval_time: 6m
        alertname: StreamboundDown
        exp_alerts:
          - exp_labels: { job: streambound, severity: page }
            exp_annotations:
              summary: streambound cannot be scraped, so its alerts are blind

  - name: says when the disk or a webhook stays broken
    interval: 1m
    input_series:
      - series: streambound_writable
        values: 0x15
      - series: streambound_alerts_undelivered{metric="revenue", webhook="chat"}
        values: 1x15
    alert_rule_test:
      - eval_time: 6m
        alertname: StreamboundLosingEvents
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: streambound cannot write, has damaged data or is not reading Kafka; see /status
      - eval_time: 11m
        alertname: StreamboundWebhookStuck
        exp_alerts:
          - exp_labels: { metric: revenue, webhook: chat, severity: ticket }
            exp_annotations:
              summary: Webhook chat is not taking its messages
