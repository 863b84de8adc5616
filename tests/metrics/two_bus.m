% A cheap generator behind a 100 MW line, and a dear one beside a 150 MW load.
function mpc = two_bus
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	150	0	0	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	100	-100	1	100	1	200	0;
	2	0	0	100	-100	1	100	1	200	0;
];
mpc.branch = [
	1	2	0	0.1	0	100	100	100	0	0	1	-30	30;
];
mpc.gencost = [
	2	0	0	3	0	10	0;
	2	0	0	3	0	30	0;
];
