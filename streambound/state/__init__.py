"""The data that is kept for each key, and the format in which it is stored.

`counts.py` has the interface that every read uses. `keyed.py` implements it for samples,
`release.py` for private releases, and `latest.py` for subscribers' latest values. `snapshot.py` and
`packed.py` are the stored formats.
"""
