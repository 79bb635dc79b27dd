"""What a window is doing, with no widget in it. Panels and views reach it all through `Session`.

    Session            the board, the data file and the selected cells
      .worker          a thread for whatever may wait: connecting, checking a plan, closing
      .errands         another, for previews and exports
      .control         starts a run and steers it; the run's state stays in the engine
      .chip            each cell's latest results, from all the runs
      .runs            the file's runs
      .feed, .traces   the readings, on their way to the plots
      .watcher         a thread that reads runs, results and figures from the data file

Use each from Qt's thread, unless its docstring says otherwise. Their signals arrive there too.
"""
