groups:
  - name: streambound
    rules:
      # Each rule has its own chance of a false alarm, and does not flap, so this needs no `for`.
      - alert: StreamboundAlert
        expr: streambound_alert_firing == 1
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.metric }}: {{ $labels.alert }}"

      # A dead service exports nothing, so no other rule here can fire.
      - alert: StreamboundDown
        expr: up{job="streambound"} == 0 or absent(up{job="streambound"})
        for: 2m
        labels:
          severity: page
        annotations:
          summary: streambound cannot be scraped, so its alerts are blind

      - alert: StreamboundLosingEvents
        expr: streambound_writable == 0 or streambound_damaged > 0 or streambound_kafka_reading == 0
        for: 5m
        labels:
          severity: page
        annotations:
          summary: streambound cannot write, has damaged data or is not reading Kafka; see /status

      - alert: StreamboundWebhookStuck
        expr: streambound_alerts_undelivered > 0
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: Webhook {{ $labels.webhook }} is not taking its messages
