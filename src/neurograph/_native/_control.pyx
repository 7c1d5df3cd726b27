cdef class Control:
    def stop(self):
        self.c.stop.store(True)

    def done(self):
        return self.c.done.load()
