# Merges sketches that were built apart, each by
#   beamsketch distinct configs/sample/visits-1.csv --field user --save configs/shards/1.sketch
inputs: configs/shards/*.sketch
compute: merge
save: out/users.sketch
