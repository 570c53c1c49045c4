def lower_frame(*a):
    raise NotImplementedError
