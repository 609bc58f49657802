def summarise(settings, sample, states):
    return {"mean": sample["jumps"].mean(keepdims=True)}
