# A Beam YAML pipeline. It needs `apache-beam[yaml]`. Run it with:
#   python -m apache_beam.yaml.main --yaml_pipeline_file=configs/beam.yaml --runner=FnApiRunner
pipeline:
  type: chain
  # A PyTransform that takes no input must be the `source`.
  source:
    type: PyTransform
    name: ReadBatches
    config:
      constructor: beamsketch.transforms.ReadBatches
      kwargs:
        paths: configs/sample/*.csv
        fields: [user, page, country]
        times: [time]
  transforms:
    - type: PyTransform
      name: SketchRows
      config:
        constructor: beamsketch.transforms.SketchRows
        kwargs:
          measures:
            visits: {compute: count}
            users: {compute: distinct, field: user}
            pages: {compute: top, field: page, k: 2}
          by: [country, page]
          window: hour
    - type: PyTransform
      name: RollUp
      config:
        constructor: beamsketch.transforms.RollUp
        kwargs: {by: [country], window: day}
    - type: PyTransform
      name: Answer
      config:
        constructor: beamsketch.transforms.Answer
    - type: WriteToParquet
      config:
        path: out/visits
