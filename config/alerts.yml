# Example Prometheus alert rules for unjam. They expect a scrape job named "unjam".
# Set the times to suit the cell: UnjamCellStands must outlast its longest step.
groups:
  - name: unjam
    rules:
      - alert: UnjamControllerGone
        expr: up{job="unjam"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The controller at {{ $labels.instance }} does not answer."
          description: "Look at its service and its log. The same command line resumes the run."

      - alert: UnjamCannotCommand
        expr: unjam_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The controller of {{ $labels.cell }} cannot command the cell."
          description: "It has lost the broker, or a second controller runs. /healthz says which."

      - alert: UnjamNeedsAnOperator
        expr: unjam_alarms{name=~"jam|move_in_doubt|step_in_doubt|unexpected_part|missing_part|foreign_command|ruling_overtaken|journal_in_doubt|clock_in_doubt|repeated_rejects|setup_failed|wrong_family|standstill"} > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.cell }} has the alarm {{ $labels.name }}, which does not end by itself."
          description: "The operator's page says what to do."

      - alert: UnjamCellStands
        expr: unjam_seconds_since_progress > 7200 and on (cell) unjam_parts{where="in_cell"} > 0 and on (cell) unjam_state{state="paused"} == 0 and on (cell) max_over_time(unjam_slots_off_shift[1h]) == 0
        labels: { severity: critical }
        annotations:
          summary: "Nothing has begun or ended in {{ $labels.cell }} for {{ $value | humanizeDuration }}."
          description: "Select a part on the operator's page to see what it waits for."

      - alert: UnjamTaskOverdue
        expr: unjam_tasks_overdue > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cell }} waits for a person in working hours."
          description: "Do the task, and confirm it on the station page."

      - alert: UnjamStockRunsOut
        expr: unjam_stock_left_seconds < 900 and unjam_stock_nests_left > 0
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.kind }} {{ $labels.place }} of {{ $labels.cell }} lasts about {{ $value | humanizeDuration }} more."
          description: "Refill or empty it, and say so on the operator's page."

      - alert: UnjamStockHasRunOut
        expr: unjam_alarms{name=~"input_empty|output_full"} > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.cell }} has the alarm {{ $labels.name }}, and parts are left to make."
          description: "Refill or empty the place, and say so on the operator's page."

      - alert: UnjamManyRejects
        expr: increase(unjam_parts_rejected_total[2h]) > 2 and increase(unjam_parts_rejected_total[2h]) > 0.1 * increase(unjam_parts_finished_total[2h])
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cell }} rejects more than one part for every ten good ones."
          description: "Check the tools, the program and the gauge."

      - alert: UnjamDeviceDown
        expr: unjam_device_down == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.kind }} {{ $labels.device }} of {{ $labels.cell }} is down."
          description: "Work that does not need it goes on."

      - alert: UnjamLeftPaused
        expr: unjam_state{state=~"paused|drained|waiting"} == 1 and on (cell) unjam_orders_open > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cell }} is {{ $labels.state }}, and has open orders."
          description: "Resume it, or see on the operator's page what it waits for."

      - alert: UnjamMachineOftenBlocked
        expr: rate(unjam_device_seconds_total{use="blocked"}[2h]) > 0.5
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.device }} of {{ $labels.cell }} is blocked {{ $value | humanizePercentage }} of the time."
          description: "A machine after it, or transport, is the bottleneck."

      - alert: UnjamOrdersOverdue
        expr: unjam_orders_overdue > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cell }} has {{ $value }} open orders past their due date."
          description: "Raise their priority, or move the dates."

      - alert: UnjamMessagesIgnored
        expr: increase(unjam_messages_ignored_total[15m]) > 20
        labels: { severity: warning }
        annotations:
          summary: "The controller of {{ $labels.cell }} gets messages that it cannot use."
          description: "Its log names the topic and the cause."
