# Users in the last two hours, every half hour, kept in a store that `query` can roll up.
inputs: configs/sample
compute: distinct
field: user
time_field: time
window: 2h
every: 30m
store: out/sliding.db
