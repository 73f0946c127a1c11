"""Every empirical number of `spectral` and `fifo`, with its meaning and its origin.

The origins are *theory*; *convention*, a round number that seemed safe; and *fitted*, chosen with the links of
docs/accuracy.md in view. Evidence is a log Bayes factor. An error is a standard error of a time's logarithm, and a
spread is the standard deviation of that logarithm. docs/thresholds.md is the same for users.
"""

# Enough data.
LEAST_EVENTS = 30  # Convention: at each end, for a fit
LEAST_BOUNDS, LEAST_BINS = 2, 16  # Convention: the time observed, in bounds on the trip and in bins
SETTLED_BOUNDS, SETTLED_EVENTS = 6, 200  # Convention: after so much, no trace means that none is there
MOST_LATE = 0.5  # Convention: of all records, that may come too late to be used
MOST_LATE_AT_ONE_END = 0.25  # Fitted: stragglers stay far below it. One end's log after the other's lies above

# A trace of the arrivals in the departures.
CLEAR_EVIDENCE = 3.0  # Convention: odds of 20 to 1
STRONG_EVIDENCE = 6.0  # Convention: odds of 400 to 1. Less is a weak trace
FAINT_EVIDENCE = -3.0  # Convention: with less, a fit is not even a hint of where to look for an echo
NO_EVIDENCE = -4.0  # Convention: the most that a fit gets if something other than trips could explain it
LEAST_RANDOMNESS = 0.15  # Fitted: the arrivals' power between spectral lines, over Poisson's. Pacing leaves up to 0.1
MOST_OTHER_MATCH = 0.8  # Fitted: of the trace's own match, at another lag. Timetabled flights reach 0.5, pacing 1

# Shares of the count at the quieter end that a fit explains.
LEAST_SHARE = 0.25  # Fitted: shared timetables, and clocks that tick a little out of step, reach about 0.2
MOST_TRAFFIC = 0.5  # Fitted: no artefact of a clock reaches this
WHOLE_SHARE = 0.8  # Fitted: a fit that explains less has left out a good part of the traffic

# The bound on the trips, and the search for one.
MOST_AT_BOUND, NEAR_BOUND = 0.03, 0.9  # Fitted: this share of the trips may lie above that part of the bound
SEARCH_PRICE = 2.5  # Theory: evidence that is charged for trying about a dozen time scales
DECISIVE_EVIDENCE = 20.0  # Convention: ends the search, to save time
ROOM_OVER_MEDIAN, ROOM_OVER_TAIL = 3.5, 1.6  # Fitted: the bound wanted, over the fit's median and its 95th percentile
NEAR_ENOUGH = 0.5, 1.15  # Convention: the bound wanted over the bound tried, at which it is not moved again

# Arrivals that follow departures.
BACKWARD_SCORE = 3.0  # Convention: standard errors of a backward trace, below which it is not fitted, to save time
BACKWARD_DEFICIT = 1.0  # Convention: nor is it fitted if so many standard errors behind the forward trace
SWAPPED_EVIDENCE = 20.0  # Fitted: with the ends exchanged. An hour of a smooth queue's waves reaches 13
SWAPPED_LEAD = 6.0  # Convention: the evidence by which the exchanged ends must be ahead
MOST_BACKWARD_PAIRS = 0.5  # Convention: of the arrivals, that may pair with a departure just before them
WAVE_POWER = 4.0  # Fitted: backward swings so far above Poisson's are a queue's waves. Platoons reach 3.5

# Bins, and a clock that both ends share.
LEAST_BINS_FOR_MEAN = 0.1  # Fitted: in a mean trip. With fewer, uneven polls and a shared clock can pass for the delay
LEAST_BINS_FOR_SPREAD = 1.0  # Fitted: the same, for anything but the mean
FINE_BINS, BIN_ERROR = 2.0, 0.3  # Fitted: a median of fewer bins leaves each figure in doubt by this much of a bin
MOST_AT_ZERO = 0.6  # Fitted: of the response, at lag 0. Shared clocks give up to 0.4, so more is the trips themselves
MOST_ACROSS_ZERO, QUICKEST = 0.2, 0.1  # Fitted: the same, if the quantile at that level is within two deviations of 0
SOME_CLOCK, CLOCK_BINS = 0.05, 4  # Fitted: a clock with this share of the response leaves marks up to so many bins away

# A clock that drifts.
LEAST_SLIDE = 0.15  # Convention: of the shortest trips. A smaller change is not worth a warning
LEAST_SLIDE_OVER_SCATTER = 10.0  # Convention: standard deviations about the straight line
FASTEST_DRIFT = 0.01  # Convention: seconds a second. Faster is a queue that grows

# Replications. A fit comes out short by two to three times the share of the trips that the runs' ends cut off.
MOST_CUT_OFF = 0.15  # Fitted: that share
ERROR_PER_CUT_OFF = 1.5  # Fitted

# Traffic that is not Poisson arrivals making independent trips.
FULL_IRREGULARITY = 0.3  # Fitted: the distance from Poisson, in log power, at which the next two apply in full
SHIFT = 0.25  # Fitted: the error of all the trips together, in spreads. Half as much if the mean is known
STRETCH = 0.15  # Fitted: the error of a quantile, over its log distance from the median
HOLD_UP_PER_NOISE, MOST_HOLD_UP = 0.1, 0.075  # Fitted: by which the echo outlasts the mean trip, per excess log noise
CORRECTION_ERROR = 1 / 3  # Convention: of a correction to the mean, such as that for holding up
WIDE = 0.4  # Fitted: the spread from which the quickest trips can pass for a shared clock
FEEDBACK_SCORE, FEEDBACK_SHARE = 8.0, 0.15  # Fitted: with so strong a backward trace, this share may be false trips
FALSE_PER_NOISE, MOST_FALSE = 0.5, 0.5  # Fitted: the same share, per unit of log noise that is lacking, and at most

# Traffic that the fit leaves unexplained: lost, or slow.
TAIL_EVIDENCE = 4.0  # Convention: at which it counts as a tail of slow trips
SURE_TAIL = 10.0  # Convention: with less evidence, the lower ends still allow for no tail
TAIL_ERROR = 0.2  # Fitted: of a tail's quantiles, for having tried few shapes
VAGUE = 2.5  # Convention: with a tail, an upper quantile whose interval spans a larger factor is given no value
THIN_TAIL = 0.5  # Convention: of the unexplained traffic, that may be a tail too thin to see
UNEXPLAINED_MARGIN, MOST_OPEN = 1.3, 0.95  # Fitted: the share that may be slow, over that unexplained, and at most
MOST_MISSED = 0.06  # Convention: so large a share passes for missed counts. More leaves the mean's upper end open
MISSED_TAIL = 20.0  # Fitted: each of those may instead be a trip of so many times the mean
MOST_FOR_RECENT = 0.4  # Convention: a larger unexplained share leaves `recent` open too
LEEWAY = 1.15  # Fitted: the factor by which a fit may be off, before a longer time counts as something else

# Little's law, for a log that fills from empty and drains again.
MOST_EMPTIED = 0.02  # Theory: of the trips. Steady traffic returns to any level more often, so that is no sign of empty
STRAGGLERS = 3  # Convention: so many may still be inside at the end, but no more than that share of the peak
LEAST_FOR_LITTLE = 0.02  # Convention: the share that the fit must leave out, for the law to set the mean
LITTLE_MARGIN = 0.06  # Convention: of that mean, on either side, for missed counts that cancel

# Trusting pairs.
LEAST_PAIRS = 20  # Convention
LEAST_PAIRED_SHARE = 0.95  # Convention: of the arrivals
MOST_OPEN_SHARE = 0.05  # Convention: of the pairs, since the link was last empty. So few cannot move the answer much
MOST_DISAGREEMENT = 2.5  # Convention: standard errors between the means of the pairs and of the fit
LEAST_FIT_ERROR = 0.005  # Convention: the least that such a standard error is taken to be
ALL_APART = 0.97  # Fitted: of the trips, too far behind the one before to overtake it. Shifted pairs never reach this
MOSTLY_APART = 0.9  # Fitted: the same share, for pairs that a fit has checked
LONGEST = 0.98  # Convention: the level of the quantile that stands for a fit's longest trips
IRREGULAR_LEEWAY = 0.5  # Fitted: added to LEEWAY for irregular traffic. Behind signals, a fit misses those who stop
OUTLASTING_PER_UNEXPLAINED = 2.0  # Fitted: the share of pairs that may outlast those, over the unexplained share

# Intervals from pairs.
PAIR_ERROR = 0.001  # Convention: of the mean of pairs that lost no count
OVERTAKEN_LEVELS = 0.95, 0.99  # Fitted: between these levels, the allowance for overtaken slow trips rises to its full
LENGTHENED_LEVEL = 0.85  # Fitted: above it, pairs may have been lengthened by missed counts that cancel
UNCHECKED_LEVEL = 0.25  # Fitted: if counts were lost and no fit checks the pairs, the mean may be as low as this level
LEAST_TAIL, TAIL_LEVEL = 0.01, 0.95  # Convention: a tail that makes up the pairs' mean has this share, and reaches that
TAIL_GUESS = 0.5  # Fitted: such a tail's shape is a guess, so a quantile may lie this much further out again
RECENT_PAIRS = 16  # Convention: their span is that of `recent`, where nothing else sets one
EDGE_PAIRS = 2.0  # Convention: the error of `recent` from overtaking at its edges, in spreads over √trips

# The number inside.
LEAST_STEADINESS = 4.0  # Convention: a log likelihood ratio, for an echo that the fit does not confirm
STEADINESS_AFTER_FILLING = 1.0  # Fitted: the same, where the log's first trips showed that echo's lag
LEAST_UNUSUAL_SHARE = 0.02  # Convention: of the trips, in jams, for the number inside to stand in for a failed fit
QUICK_LEVEL = 0.1  # Convention: a fit whose quantile here lies well above a clear echo is of slow traffic
STEP_ERROR = 0.05  # Fitted: of the trips that it then gives
STEP_STRETCH = 0.25  # Fitted: the further error of such a quantile, over its log distance from the median
FAINT_ECHO_ERROR = 0.25  # Fitted: of a free-flow time whose echo is not clear, and that no fit confirms
CONGESTED = 1.35  # Convention: times the free-flow trip
MOST_FOR_FREE = CONGESTED**2  # Convention: if trips may take so many times that, `congested` is not false
SURE = 0.8  # Convention: the chance at which `congested` is true or false, and not null
RIVAL = 0.1  # Convention: the chance from which another reading of the counts widens the intervals
