"""Every number that decides a status, a warning or an allowance, with its meaning and its origin.

The origins are *theory*; *convention*, a round number that seemed safe; and *fitted*, chosen with the links of
docs/accuracy.md in view.
"""

# Enough data. Convention.
LEAST_EVENTS = 30  # at each end
LEAST_BOUNDS, LEAST_BINS = 2, 16  # the time observed, in bounds on the trip and in bins
SETTLED_BOUNDS, SETTLED_EVENTS = 6, 200  # after so many bounds' time and events, no trace means that none is there

# A trace of the arrivals in the departures, as a log Bayes factor.
CLEAR_EVIDENCE = 3.0  # Convention: odds of 20 to 1
LEAST_RANDOMNESS = 0.15  # Fitted: the arrivals' power between spectral lines, over Poisson's. Pacing leaves up to 0.1
MOST_OTHER_MATCH = 0.8  # Fitted: of the trace's own match, at another lag. Timetabled flights reach 0.5, pacing 1
SEARCH_PRICE = 2.5  # Theory: charged for trying about a dozen time scales
SWAPPED_EVIDENCE = 20.0  # Fitted: with the ends exchanged. An hour of a smooth queue's waves reaches 13
SWAPPED_LEAD = 6.0  # Convention: by which the exchanged ends must be ahead
WAVE_TRIPS = 2.0  # Theory: a queue's waves take several trips' time to run back, and feedback need not
WAVE_POWER = 4.0  # Fitted: backward swings so far above Poisson's are a queue's waves. Platoons reach 3.5

# Shares of the count at the quieter end that a fit explains. Fitted.
LEAST_SHARE = 0.25  # shared timetables, and clocks that tick a little out of step, leave traces up to about 0.2
MOST_TRAFFIC = 0.5  # no clock's artefact reaches this
WHOLE_SHARE = 0.8  # a fit that explains less has left out a good part of the traffic

# Bins and clocks. Fitted.
LEAST_BINS_FOR_MEAN = 0.1  # a mean trip; below this, uneven polls and a shared clock can pass for the delay
LEAST_BINS_FOR_SPREAD = 1.0
FINE_BINS, BIN_ERROR = 2.0, 0.3  # a median of fewer bins leaves each quantile in doubt by this much of a bin
MOST_AT_ZERO = 0.6  # of the response; shared clocks give up to 0.4, so it is the trips themselves
MOST_ACROSS_ZERO = 0.2  # the same, where the quickest trips run into lag 0
MOST_AT_BOUND = 0.03  # of the trips, in the last tenth below the bound

# Replications. Fitted in simulation, where a fit comes out short by two to three times the share cut off.
MOST_CUT_OFF, ERROR_PER_CUT_OFF = 0.15, 1.5

# Traffic that is not Poisson arrivals making independent trips. Fitted. Sizes are in the trips' own log spread.
FULL_IRREGULARITY = 0.3  # distance from Poisson, in log power, at which the allowances are made in full
SHIFT, STRETCH = 0.25, 0.15  # standard errors of location and of scale
MOST_SPREAD = 0.3  # vehicles hold up only their neighbours, so a wider spread brings no larger error
HOLD_UP_PER_NOISE, MOST_HOLD_UP = 0.1, 0.075  # by which the echo outlasts the mean trip, per excess log noise
WIDE = 0.4  # a spread from which the quickest trips are hard to see
FEEDBACK_SCORE, FEEDBACK_SHARE = 8.0, 0.15  # a backward trace in standard errors; the share that it can feign
UNREAL_PER_NOISE = 0.5  # the share of the slowest trips that may be none, per unit of log noise that is lacking
MOST_TAIL = 0.15  # of the trips, that may be a tail too thin to see

# Lost traffic, and slow.
TAIL_EVIDENCE = 4.0  # Convention: the log Bayes factor at which unexplained traffic counts as a tail
SURE_TAIL = 10.0  # Convention: the one below which the lower ends still allow for no tail
TAIL_ERROR = 0.2  # Fitted: of a tail's quantiles, for having tried few shapes
UNSETTLED_MARGIN = 1.3  # Fitted: the share that may be slow, over the share that seems unexplained
VAGUE = 2.5  # Convention: a quantile in a tail whose interval spans a larger factor is given no value
MOST_MISSED = 0.06  # Convention: so much unexplained traffic passes for missed counts. More leaves the mean open
MISSED_TAIL, SPAN_PER_TAIL = 20.0, 20.0  # Fitted: each of those may take so many mean trips, or this part of the log
MOST_FOR_RECENT = 0.4  # Convention: more leaves `recent` open too
LEAST_FOR_LITTLE = 0.02  # Convention: the share that the fit must leave out, for Little's law to set the mean
MOST_EMPTIED = 0.02  # Theory: of the trips. Steady traffic returns to any level more often, so that is no sign of empty
STRAGGLERS = 3  # Convention: so many may still be inside at the end of a log that has drained
LITTLE_ERROR = 0.03  # Convention: of the mean by Little's law, for missed counts that cancel

# A clock that drifts. Convention.
LEAST_SLIDE, STRAIGHT = 0.15, 10.0  # of the shortest trips; and in standard deviations about the line
FASTEST_DRIFT = 0.01  # seconds a second. Faster is a queue that grows

# Pairs.
LEAST_PAIRS, LEAST_PAIRED_SHARE = 20, 0.95  # Convention
MOST_OPEN_SHARE = 0.05  # Convention: so few pairs cannot move the answer much, whatever they are
MOST_DISAGREEMENT = 2.5  # Convention: standard errors between the means of the pairs and of the fit
# Fitted: shares of trips too far behind the one before to overtake it. With the first, the pairs are the trips unless
# a fit shows them to be shifted. With the second they need no fit, because shifted pairs are never that far apart.
MOSTLY_APART, ALL_APART = 0.9, 0.97
SPOILED_PER_LOSS = 3.0  # Fitted: pairs that each lost count lengthens
LEEWAY = 1.15  # Fitted: a fit's quickest and longest trips may be off by this factor

# The number inside.
LEAST_STEADINESS = 4.0  # Convention: a log likelihood ratio, for an echo that the fit does not confirm
STEADINESS_AFTER_FILLING = 1.0  # Fitted: the same, where the log's first trips showed that echo's lag
CONGESTED = 1.35  # Convention: times the free-flow trip
SURE = 0.8  # Convention: the chance at which `congested` is true or false, and not null
RIVAL = 0.1  # Convention: the chance from which another reading of the counts widens the intervals
LEAST_UNUSUAL_SHARE = 0.02  # Convention: of the trips, for the number inside to stand in where the fit has no trace
STEP_ERROR = 0.05  # Fitted: of a free-flow time that comes from steps alone
FAINT_ECHO_ERROR = 0.25  # Fitted: of one whose echo is not clear, and that no fit confirms
