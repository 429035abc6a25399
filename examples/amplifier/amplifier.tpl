One-transistor audio amplifier

* Supply, and a source of 600 ohms
VCC vcc 0 12
VIN in 0 dc 0 ac 1
RS in s 600

* The common-emitter stage. CIN sets the lower corner, and CF the upper one.
CIN s b {CIN}
R1 vcc b {R1}
R2 b 0 10k
RC vcc c {RC}
RE e 0 {RE}
CF c b {CF}
Q1 c b e Q2N3904

* Load
CO c out 10u
RL out 0 47k

.model Q2N3904 NPN(Is=6.734f Xti=3 Eg=1.11 Vaf=74.03 Bf=416.4 Ne=1.259 Ise=6.734f Ikf=66.78m
+ Xtb=1.5 Br=.7371 Nc=2 Rc=1 Cjc=3.638p Mjc=.3085 Vjc=.75 Fc=.5 Cje=4.493p Mje=.2593 Vje=.75
+ Tr=239.5n Tf=301.2p Itf=.4 Vtf=4 Xtf=2 Rb=10)

.control
* The operating point gives the supply current and the collector's voltage.
op
let isup = -i(VCC)
let collector = v(c)
* The gain should be 26 dB, with corners at 100 Hz and 20 kHz, and the collector should sit at 6 V.
ac dec 10 10 1meg
let hertz = real(frequency)
let target = 26 - 10*log10(1 + (100/hertz)^2) - 10*log10(1 + (hertz/20k)^2)
let cost = mean((db(v(out)) - target)^2) + (op1.collector - 6)^2
print cost op1.isup
quit
.endc
.end
