Forward voltage of a diode

I1 0 a 1m
D1 a 0 FITTED
.model FITTED D(IS={IS} N={N} RS={RS})

.control
* One operating point for each row of diode.csv
foreach current 1u 3u 10u 30u 100u 300u 1m 3m 10m 30m 100m
  alter I1 = $current
  op
  print v(a)
end
quit
.endc
.end
