# Prometheus alert rules for fleet-auth. They expect the job to be called fleet-auth.
# Every replica reports the whole fleet, so the rules about users take the maximum.
groups:
  - name: fleet-auth
    rules:
      # Of a group's active machines that were seen in the last week. Banned machines, new ones
      # and long retired ones count on neither side. Machines with no group have no label.
      - alert: FleetSiteSilent
        expr: |
          max by (job, group) (fleet_auth_users{seen="hour"})
            < 0.5 * sum by (job, group) (max by (job, group, seen) (fleet_auth_users{seen=~"hour|day|week"}))
          or
          max by (job, group) (fleet_auth_users{seen="hour"}) == 0
            and max by (job, group) (fleet_auth_users{seen="earlier"}) > 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: 'Most machines in {{ or $labels.group "no group" }} have been silent for over an hour'

      # Banned machines are meant to be refused, so new bans are taken off the rise.
      - alert: FleetRefusalsRising
        expr: |
          max by (job, group) (fleet_auth_users_refused - fleet_auth_users_refused offset 1h)
            - max by (job, group) (clamp_min(fleet_auth_users_banned - fleet_auth_users_banned offset 2h, 0)
              or fleet_auth_users_banned * 0)
            >= 5
          and sum by (job, group) (fleet_auth_users) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value }} more machines in {{ or $labels.group "no group" }} are refused than an hour ago'

      - alert: FleetAuthDown
        expr: up{job="fleet-auth"} == 0 or absent(up{job="fleet-auth"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ or $labels.instance "fleet-auth" }} does not answer'

      # With several processes, the primary answers a scrape even when no worker serves.
      - alert: FleetAuthNoWorkers
        expr: fleet_auth_workers{state="up"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} has no worker that answers'

      # An average, so that it also fires for workers that keep failing and being replaced.
      - alert: FleetAuthWorkersDown
        expr: avg_over_time(fleet_auth_workers{state="down"}[10m]) > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} has been short of a worker for most of ten minutes'

      - alert: FleetAuthDatabaseAway
        expr: fleet_auth_lease_age_seconds > 5 unless fleet_auth_outage_grace_active == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} has lost its database, and refuses logins and checks'

      - alert: FleetAuthInOutageGrace
        expr: fleet_auth_outage_grace_active == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} has lost its database, answers from memory and may miss bans'

      - alert: FleetAuthCertificateEnding
        expr: (fleet_auth_certificate_expiry_timestamp_seconds - time()) / 86400 < 14
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'The certificate of {{ $labels.instance }} has under 14 days left'
