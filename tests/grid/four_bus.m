function mpc = four_bus
% A ring of three buses, and a fourth behind a phase shifter.
mpc.version = '2';
mpc.baseMVA = 50;
%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	30	1	40.5	10	2	5	2	1	0	230	3	1.1	0.9;
	10	3	0	0	0	0	1	1	0	230	1	1.05	0.95;
	20	2	0	-4	0	0	1	1	0	230	1	1.1	0.9;
	40	1	25	0	0	0	2	1	0	115	3	1.1	0.9;
];
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	30	5	40	-40	1.02	100	1	80	10;
	20	35	0	60	-20	1.01	120	1	100	0;
];
%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	10	20	0.03	0.04	0.02	100	110	120	0	0	1	-30	30;
	20	30	0.01	0.1	0	75	0	0	0	0	1	-30	30;
	30	10	0.02	0.2	0.04	75	0	0	0	0	1	-30	30;
	30	40	0.01	0.25	0.06	60	0	0	0.95	10	1	-20	25;
];
%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.02	20	100;
	2	0	0	3	0	30	0;
];
