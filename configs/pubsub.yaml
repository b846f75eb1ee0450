# Users and top pages for each hour, live, from messages such as
#   {"time": "2026-01-05T10:00:00Z", "user": "u1", "page": "/docs"}
inputs: pubsub://my-project/events
time_field: time
window: 1h
store: out/live.db
sketches:
  - {name: users, compute: distinct, field: user}
  - {name: pages, compute: top, field: page, k: 3}
