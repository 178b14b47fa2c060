# Rings go to investigators, and the service's own troubles to operators. Neither receiver notifies anybody
# until it is given, say, `email_configs` or `webhook_configs`.
route:
  receiver: operators
  group_by: [alertname]
  routes:
    - matchers: ['alertname="MotifwatchRing"']
      receiver: investigators
      group_by: [alert_id]
      repeat_interval: 5d

receivers:
  - name: operators
  - name: investigators
