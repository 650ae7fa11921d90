"""Time as a metric sees it: when windows close, which events are late, and what is kept.

A `Grid` cuts time into numbered panes, and a window is one or more panes in a row. Here a window of
three panes slides by one:

    pane        4     5     6     7     8     9
             |-----|-----|-----|-----|-----|-----|
    window 4 [-----------------)
    window 5       [-----------------)

In a live stream, the watermark says how far the events have come. A pane closes once the watermark
is `lateness` past its end, and is deleted when `retention` has passed too:

        deleted     |   closed, and kept  |      open
    ----------------+---------------------+---------+-------------+--------> time
                kept_from               closed      |          watermark
                    |<----- retention --->|         |<-lateness ->|

`Timeline` keeps these marks. It is handed a `Closing` strategy and a `Retention`. A metric without
windows has a `GlobalWindow` in its place.
"""
