from pdifmp.experiments import style


def draw(result, look):
    figure, axes = style.grid(1, 1, 2)
    axes[0, 0].plot(result.table["mean"])
    return figure


def caption(result, look):
    return f"The mean number of jumps of {result.settings.paths} paths."
