"""Other processes, for the work that Python's global lock holds to one core.

`multiprocessing` is not used. Where it cannot fork it runs the user's main script again, a daemon
may not use it, and its workers outlive a parent that is killed. These take pickled calls from a
pipe, and end the moment that it closes. They only ever save time: a call that fails there, for
whatever reason, is made again in this process.
"""
