# Once: prefect work-pool create wpfsweep --type process
# From this folder: WPFSWEEP_WORK=/folder/with/sweep.toml prefect deploy --all
# Where wpfsweep is installed: prefect worker start --pool wpfsweep
name: wpfsweep

pull:
  - prefect.deployments.steps.set_working_directory:
      # Prefect imports from this folder, so it must hold no tasks.py, flows/ or storage/.
      directory: "{{ $WPFSWEEP_WORK }}"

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
    work_pool:
      name: wpfsweep
