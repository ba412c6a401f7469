# For `promtool test rules`. Each series has a sample a minute.
rule_files: [../../examples/alerts.yml]
tests:
  - name: a site that goes silent fires once, however many replicas report it
    interval: 1m
    input_series:
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="oslo",seen="hour"}'
        values: 40x9 2x40
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="oslo",seen="day"}'
        values: 0x9 38x40
      - series: 'fleet_auth_users{job="fleet-auth",instance="b",group="oslo",seen="hour"}'
        values: 40x9 2x40
      - series: 'fleet_auth_users{job="fleet-auth",instance="b",group="oslo",seen="day"}'
        values: 0x9 38x40
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="rome",seen="hour"}'
        values: 30x50
      - series: 'fleet_auth_users{job="fleet-auth",instance="b",group="rome",seen="hour"}'
        values: 30x50
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="rome",seen="day"}'
        values: 20x50
      - series: 'fleet_auth_users{job="fleet-auth",instance="b",group="rome",seen="day"}'
        values: 20x50
    alert_rule_test:
      - eval_time: 20m
        alertname: FleetSiteSilent
        exp_alerts: []
      - eval_time: 30m
        alertname: FleetSiteSilent
        exp_alerts:
          - exp_labels: { job: fleet-auth, group: oslo, severity: critical }
            exp_annotations:
              summary: Most machines in oslo have been silent for over an hour

  - name: a site that has been dead for weeks still fires, and so do machines with no group
    interval: 1m
    input_series:
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="oslo",seen="hour"}'
        values: 0x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="oslo",seen="earlier"}'
        values: 40x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",seen="hour"}'
        values: 1x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",seen="week"}'
        values: 9x30
    alert_rule_test:
      - eval_time: 20m
        alertname: FleetSiteSilent
        exp_alerts:
          - exp_labels: { job: fleet-auth, group: oslo, severity: critical }
            exp_annotations:
              summary: Most machines in oslo have been silent for over an hour
          - exp_labels: { job: fleet-auth, severity: critical }
            exp_annotations:
              summary: Most machines in no group have been silent for over an hour

  - name: a fresh rollout, a banned site and retired machines are not silence
    interval: 1m
    input_series:
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="new",seen="hour"}'
        values: 0x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="new",seen="earlier"}'
        values: 0x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="new",seen="never"}'
        values: 500x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="banned",seen="hour"}'
        values: 40x4 0x25
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="banned",seen="day"}'
        values: 0x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="banned",seen="earlier"}'
        values: 0x30
      - series: 'fleet_auth_users_banned{job="fleet-auth",instance="a",group="banned"}'
        values: 0x4 40x25
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="old",seen="hour"}'
        values: 10x30
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="old",seen="earlier"}'
        values: 90x30
    alert_rule_test:
      - eval_time: 30m
        alertname: FleetSiteSilent
        exp_alerts: []

  - name: a rise in refusals fires, but not a steady number or a ban
    interval: 1m
    input_series:
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="oslo",seen="hour"}'
        values: 40x200
      - series: 'fleet_auth_users_refused{job="fleet-auth",instance="a",group="oslo"}'
        values: 1x129 13x70
      - series: 'fleet_auth_users_banned{job="fleet-auth",instance="a",group="oslo"}'
        values: 20x200
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="steady",seen="hour"}'
        values: 40x200
      - series: 'fleet_auth_users_refused{job="fleet-auth",instance="a",group="steady"}'
        values: 30x200
      - series: 'fleet_auth_users_banned{job="fleet-auth",instance="a",group="steady"}'
        values: 0x200
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="banned",seen="hour"}'
        values: 40x9 0x190
      - series: 'fleet_auth_users_refused{job="fleet-auth",instance="a",group="banned"}'
        values: 0x129 40x70
      - series: 'fleet_auth_users_banned{job="fleet-auth",instance="a",group="banned"}'
        values: 0x9 40x190
      - series: 'fleet_auth_users{job="fleet-auth",instance="a",group="half",seen="hour"}'
        values: 40x99 20x100
      - series: 'fleet_auth_users_refused{job="fleet-auth",instance="a",group="half"}'
        values: 0x129 20x70
      - series: 'fleet_auth_users_banned{job="fleet-auth",instance="a",group="half"}'
        values: 0x99 20x100
    alert_rule_test:
      - eval_time: 125m
        alertname: FleetRefusalsRising
        exp_alerts: []
      - eval_time: 145m
        alertname: FleetRefusalsRising
        exp_alerts:
          - exp_labels: { job: fleet-auth, group: oslo, severity: warning }
            exp_annotations:
              summary: 12 more machines in oslo are refused than an hour ago

  - name: an outage with no grace
    interval: 1m
    input_series:
      - series: 'fleet_auth_lease_age_seconds{job="fleet-auth",instance="a"}'
        values: 0x4 60+60x20
      - series: 'fleet_auth_outage_grace_active{job="fleet-auth",instance="a"}'
        values: 0x25
    alert_rule_test:
      - eval_time: 4m
        alertname: FleetAuthDatabaseAway
        exp_alerts: []
      - eval_time: 7m
        alertname: FleetAuthDatabaseAway
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: a, severity: critical }
            exp_annotations:
              summary: a has lost its database, and refuses logins and checks
      - eval_time: 7m
        alertname: FleetAuthInOutageGrace
        exp_alerts: []

  - name: an outage warns during the grace, and is critical once that has run out
    interval: 1m
    input_series:
      - series: 'fleet_auth_lease_age_seconds{job="fleet-auth",instance="a"}'
        values: 0x4 60+60x20
      - series: 'fleet_auth_outage_grace_active{job="fleet-auth",instance="a"}'
        values: 0x4 1x9 0x10
    alert_rule_test:
      - eval_time: 7m
        alertname: FleetAuthInOutageGrace
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: a, severity: warning }
            exp_annotations:
              summary: a has lost its database, answers from memory and may miss bans
      - eval_time: 7m
        alertname: FleetAuthDatabaseAway
        exp_alerts: []
      - eval_time: 17m
        alertname: FleetAuthInOutageGrace
        exp_alerts: []
      - eval_time: 17m
        alertname: FleetAuthDatabaseAway
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: a, severity: critical }
            exp_annotations:
              summary: a has lost its database, and refuses logins and checks

  - name: a server that is down fires, and so does a missing job, but not a restart
    interval: 1m
    input_series:
      - series: 'up{job="fleet-auth",instance="a"}'
        values: 1 0 1 1 0x5 stale
    alert_rule_test:
      - eval_time: 2m
        alertname: FleetAuthDown
        exp_alerts: []
      - eval_time: 7m
        alertname: FleetAuthDown
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: a, severity: critical }
            exp_annotations:
              summary: a does not answer
      - eval_time: 14m
        alertname: FleetAuthDown
        exp_alerts:
          - exp_labels: { job: fleet-auth, severity: critical }
            exp_annotations:
              summary: fleet-auth does not answer

  - name: no worker is critical, workers that keep failing warn, and one replacement is quiet
    interval: 1m
    input_series:
      - series: 'fleet_auth_workers{job="fleet-auth",instance="none",state="up"}'
        values: 2x9 0x15
      - series: 'fleet_auth_workers{job="fleet-auth",instance="once",state="up"}'
        values: 2x10 0 2x13
      - series: 'fleet_auth_workers{job="fleet-auth",instance="once",state="down"}'
        values: 0x10 2 0x13
      - series: 'fleet_auth_workers{job="fleet-auth",instance="often",state="down"}'
        values: 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0
    alert_rule_test:
      - eval_time: 11m
        alertname: FleetAuthNoWorkers
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: none, state: up, severity: critical }
            exp_annotations:
              summary: none has no worker that answers
      - eval_time: 17m
        alertname: FleetAuthWorkersDown
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: often, state: down, severity: warning }
            exp_annotations:
              summary: often has been short of a worker for most of ten minutes

  - name: a certificate with 14 days and 10 minutes left
    interval: 1m
    input_series:
      - series: 'fleet_auth_certificate_expiry_timestamp_seconds{job="fleet-auth",instance="a"}'
        values: 1210200x30
    alert_rule_test:
      - eval_time: 10m
        alertname: FleetAuthCertificateEnding
        exp_alerts: []
      - eval_time: 25m
        alertname: FleetAuthCertificateEnding
        exp_alerts:
          - exp_labels: { job: fleet-auth, instance: a, severity: warning }
            exp_annotations:
              summary: The certificate of a has under 14 days left
