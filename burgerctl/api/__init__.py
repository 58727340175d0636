"""Each job, wired once: these modules open the files that it names, and hand values down.

A public function checks Python's arguments and calls the job, as its command does with flags. Nothing is
imported here, so that a command loads only the module of its own job.
"""
