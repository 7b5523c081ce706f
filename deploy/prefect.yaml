# From this folder: prefect deploy --all
# Then, where wpfsweep is installed: prefect worker start --pool wpfsweep --type process
name: wpfsweep

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $WPFSWEEP_WORK }}"  # the folder that holds sweep.toml

deployments:
  - name: nightly
    entrypoint: flows.scheduled.scheduled_sweep
    parameters:
      sweep: sweep.toml
      out: nightly.zarr
      # scheduler: tcp://scheduler:8786
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: wpfsweep
