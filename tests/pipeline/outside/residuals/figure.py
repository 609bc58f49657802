from pdifmp.experiments.plotting import style


def draw(result, look):
    figure, axes = style.grid(1, 1, 2)
    axes[0, 0].plot(result.table.t, result.table.residual)
    return figure


def caption(result, look):
    return f"The residuals of {len(result.table)} rows."
