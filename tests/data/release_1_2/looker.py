"""An allocator that holds what `read_channels` returns."""

from noma_opt import PowerAllocator, get_allocator, read_channels


class Looker(PowerAllocator):
    def __init__(self):
        self.files = [read_channels("channels.mat"), read_channels("blocked.npy")]

    def allocate(self, problem):
        return get_allocator("equal").allocate(problem)
