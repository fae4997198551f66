# Deployments for a team's Prefect server. README.md in this folder says how to use them.
name: surveyblend

# surveyblend is installed beside the worker, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: scheduled
    description: Runs the study, unless its inputs, settings and code are unchanged.
    entrypoint: surveyblend.flows.run.run_study
    parameters:
      study: "{{ $SURVEYBLEND_STUDY }}"
      archive: "{{ $SURVEYBLEND_ARCHIVE }}"
      skip_unchanged: true
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: surveyblend

  - name: on-demand
    description: Estimates some domains of an archived run again.
    entrypoint: surveyblend.flows.rerun.rerun_domains
    parameters:
      run: latest
      archive: "{{ $SURVEYBLEND_ARCHIVE }}"
    work_pool:
      name: surveyblend
