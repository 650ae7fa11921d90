"""Works out who is subscribed when, from periods, payments, or a log with subscription ids.

    rows, as exported   ->  rows.py       ids, times, keys and values, with open ends recognised
                        ->  periods.py    the time for which each row holds
                        ->  by_window.py  who is current at each window's edge, and their counts
                            retention.py  who is current so long after their own start

All rows are kept in memory, as a later one can repeat or end an earlier one.
"""
