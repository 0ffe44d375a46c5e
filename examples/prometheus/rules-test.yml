rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a sound host raises nothing
    interval: 30s
    input_series:
      - {series: 'up{job="thermofuse",instance="h"}', values: 1x30}
      - {series: 'thermofuse_heartbeat_total{instance="h"}', values: 0+30x30}
      - {series: 'thermofuse_link_up{connection="plc"}', values: 1x10 0 1x19}
      - {series: 'thermofuse_open_alarms{event="bad"}', values: 0x30}
      - {series: 'thermofuse_dropped_points_total{instance="h"}', values: 7x30}
      - {series: 'thermofuse_excluded{tag="Tank1",member="A",why="out-of-service"}', values: 1x30}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[15m])', eval_time: 15m, exp_samples: []}

  - name: a member that drifts and then fails is one alert
    interval: 30s
    input_series:
      - {series: 'thermofuse_excluded{tag="Tank1",member="C",why="drift"}', values: 1x6 stale}
      - {series: 'thermofuse_excluded{tag="Tank1",member="C",why="sensor"}', values: _x7 1x10}
    alert_rule_test:
      - {alertname: ThermofuseMemberExcluded, eval_time: 4m, exp_alerts: []}
      - alertname: ThermofuseMemberExcluded
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, tag: Tank1, member: C}
            exp_annotations: {summary: C is left out of Tank1}

  - name: each failure of the host has its alert
    interval: 30s
    input_series:
      - {series: 'up{job="thermofuse",instance="g"}', values: 1 0x20}
      - {series: 'thermofuse_heartbeat_total{instance="h"}', values: 0 30 60x19}
      - {series: 'thermofuse_link_up{connection="plc"}', values: 1 0x20}
      - {series: 'thermofuse_open_alarms{event="bad"}', values: 0 2x20}
      - {series: 'thermofuse_open_alarms{event="uncertain"}', values: 0 3x20}
      - {series: 'thermofuse_dropped_points_total{instance="h"}', values: 0x5 100x15}
    alert_rule_test:
      - alertname: ThermofuseDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: thermofuse, instance: g}
            exp_annotations: {summary: "g does not answer, so it can raise no alarm of its own"}
      - alertname: ThermofuseStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: h}
            exp_annotations: {summary: The engine of h has stopped}
      - alertname: ThermofuseLinkDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, connection: plc}
            exp_annotations: {summary: The link plc is down}
      - alertname: ThermofuseValueLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, event: bad}
            exp_annotations: {summary: 2 open alarm(s) of tags that have no value}
      - alertname: ThermofuseValueUncertain
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, event: uncertain}
            exp_annotations: {summary: 3 tag(s) are uncertain}
      - alertname: ThermofuseLosesData
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: h}
            exp_annotations: {summary: h has lost readings or results}
