# For a Prefect work pool, in place of `atsm serve`:
#
#   prefect work-pool create atsm --type process
#   prefect deploy --all
#   ATSM_WORKSPACE=/path/to/this/folder prefect worker start --pool atsm
#
# The worker needs atsm installed. It runs in the workspace that ATSM_WORKSPACE names, so that the
# caches and the history outlast each run. The schedule is the one below, not that of params.yaml.
name: atsm

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $ATSM_WORKSPACE }}"

deployments:
  - name: re-estimate
    description: Refresh the sources and reproduce what changed.
    entrypoint: atsm.flows.schedule.pipeline
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    schedules:
      - cron: "0 6 * * 4"
        timezone: UTC
    work_pool:
      name: atsm
