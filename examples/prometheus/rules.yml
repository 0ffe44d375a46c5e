# Alert rules for a scrape job named "thermofuse". Name this file under `rule_files`.
# `promtool test rules rules-test.yml` tries them.
groups:
  - name: thermofuse
    rules:
      - alert: ThermofuseDown
        expr: up{job="thermofuse"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so it can raise no alarm of its own"

      - alert: ThermofuseStalled
        expr: rate(thermofuse_heartbeat_total[2m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "The engine of {{ $labels.instance }} has stopped"

      - alert: ThermofuseLinkDown
        expr: thermofuse_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link {{ $labels.connection }} is down"

      # One alert for a host, however many tags a lost link takes with it
      - alert: ThermofuseValueLost
        expr: thermofuse_open_alarms{event="bad"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} open alarm(s) of tags that have no value"

      - alert: ThermofuseValueUncertain
        expr: thermofuse_open_alarms{event="uncertain"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} tag(s) are uncertain"

      # Without `why`, so that a change of the reason does not start the wait anew
      - alert: ThermofuseMemberExcluded
        expr: max without (why) (thermofuse_excluded{why!~"no-link|out-of-service|outlier"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} is left out of {{ $labels.tag }}"

      - alert: ThermofuseLosesData
        expr: >
          increase(thermofuse_dropped_points_total[10m]) > 0
          or increase(thermofuse_rejected_points_total[10m]) > 0
          or increase(thermofuse_dropped_estimates_total[10m]) > 0
          or increase(thermofuse_dropped_readings_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost readings or results"
