# The papers' studies. This folder is a DVC repository of its own, so the main pipeline never runs it.
stages:
  fingerprint:
    desc: A hash of the library's code, since DVC does not see imports.
    cmd: python run.py fingerprint
    always_changed: true
    outs:
      - work/code.json: {cache: false}
  table-2:
    desc: Always run, since the Fama-Bliss file is outside the repository.
    cmd: python run.py table-2
    always_changed: true
    outs:
      - results/table-2.json: {cache: false, persist: true}
  study:
    foreach: [duan-simonato, bolder, brandt-he, continuous-time]
    do:
      cmd: python run.py ${item}
      deps: [run.py, work/code.json]
      params: ["${item}"]
      outs:
        - results/${item}.json: {cache: false, persist: true}
  tables:
    desc: Rewrites the tables of docs/evidence/replication.md.
    cmd: python tables.py
    deps: [tables.py, published.yaml, results]
