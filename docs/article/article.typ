// tools/site/article.py computes every number from figures/. Type none here.
#import "layout.typ": layout, picture, summary
#let (settings, experiment, claims, fronts, cost, unit_steps, theory, rates, beyond) = json(
  bytes(sys.inputs.numbers),
)
#show: layout.with(
  title: "[Re] Proximal Quasi-Newton Methods for Multiobjective Optimization Problems",
  author: "The pqnm project",
  version: sys.inputs.version,
)

#summary[
  *Summary.* Peng and Ren @peng add quasi-Newton curvature to the proximal gradient method (PGM) for
  several nonsmooth objectives. We implemented their algorithms from the text, redrew their figures,
  tested each statement of their experiment on #fronts.instances random instances, and checked their
  theory.

  *What held.* Their three methods find the Pareto front, with a line search and without, and the front
  is lower for less uncertainty. Their convergence theorems are true of BFGS. *What held under a
  condition.* The methods beat PGM once the damping $omega$ is small and tuned: PGM then needs #cost.gain_short times
  the iterations of BFGS, whereas at the paper's $omega$ they about tie. *What did not.* We could not
  reproduce the ranking of the methods by the height of their fronts, since converged runs share one
  front. With unit steps and an $omega$ just large enough for the paper's condition, PGM is usually the
  quicker. And Huang's update can lose positive definiteness, so that Algorithm 1 can break down and
  Algorithm 2 can cycle. A small safeguard prevents both. *What is new.* The paper leaves the rate of
  convergence open. We prove that it is linear for BFGS, with no bound on the matrices. No referee has
  seen that proof. The paper's idea is a good one, and its experiment undersells it.
]

= The problem and the method

The paper minimises $m$ objectives at once over $x in RR^n$,
$ F_i (x) = g_i (x) + h_i (x), quad i = 1, dots, m, $
where $g_i$ is smooth and strongly convex, and $h_i$ is convex but may have kinks: a penalty, a
constraint, or a worst case over uncertain data. A point is _Pareto optimal_ if no other is as good in
every objective and better in one. The values of those points form the _Pareto front_.

Descent methods reach the front without first weighting the objectives. Fliege and Svaiter @fliege gave
steepest descent for smooth objectives, Povalej @povalej a quasi-Newton method, and Tanabe, Fukuda and
Yamashita @tanabe the proximal gradient method for sums as above. Peng and Ren join the last two. At a
point $x$, they model the change in the objective that fares worst,
$ theta_x (d) = max_i {nabla g_i (x)^top d + 1/2 d^top B_i d + h_i (x + d) - h_i (x)}, $
and take as their direction the one $d$ that minimises $theta_x (d) + omega/2 norm(d)^2$. We call
$omega > 0$ the _damping_. The direction is zero exactly at Pareto stationary points, which for strictly
convex objectives are Pareto optimal.

The matrix $B_i$ starts as the identity and learns the Hessian of $g_i$ from each step $s$ and the change
$y$ that it causes in the gradient. The paper offers three updates. BFGS @nocedal is
$ B^+ = B - (B s s^top B) / (s^top B s) + (y y^top) / (s^top y). $
Self-scaling BFGS (SS-BFGS) multiplies the first two terms by $s^top y slash (s^top B s)$. Huang's BFGS
(H-BFGS) puts #box($(1 + c slash s^top y) y$) in the place of $y$, with the correction
$ c = 6 [g(x) - g(x + s)] + 3 [nabla g(x) + nabla g(x + s)]^top s. $
With $B_i = 0$ throughout, the method is PGM.

_Algorithm 1_ takes the longest step $lambda$ among $1, zeta, zeta^2, dots$ for which
$F_i (x + lambda d) <= F_i (x) + tau lambda theta_x (d)$ in every objective. _Algorithm 2_ always takes
the unit step, and requires $omega > L slash 2$, where $L$ is a Lipschitz constant of the gradients. For
both, the paper's Theorems 1 and 2 state that every accumulation point is Pareto stationary, provided that
the objectives stay bounded below. We examine them in @theory.

The experiment of its §6 has $m = #settings.m$ objectives in $n = #settings.n$ variables:
$ F_i (x) = 1/2 x^top Q_i x + q_i^top x + max_(u in U_i) u^top x, quad Q_i = M_i M_i^top. $
The set $U_1$ is the cube $norm(u)_oo <= delta$, and $U_2$ is the skewed cube
$norm(C u)_oo <= delta$. The entries of $M_i$, $q_i$, $C$ and the starts are standard normal. The
settings are $omega = #settings.omega$, $tau = #settings.tau$ and $zeta = #settings.zeta$, and a run stops
when $norm(d) < #settings.tol$. Each method runs from #experiment.starts starts with $delta$ = #settings.deltas, under each algorithm. The paper plots the end points, and reads from the plots that
the front is lower for a smaller $delta$, and that the fronts lie in the order H-BFGS, SS-BFGS, BFGS, PGM, from the
lowest up. From that order it concludes that the new methods are more effective than PGM.

= Our reading of the paper

We had neither the authors' MATLAB code nor their data, and have not contacted them. The algorithms are
stated fully enough to implement, which is to the paper's credit. @reading lists the places where we had
to choose.

#figure(
  table(
    columns: (1fr, 1.35fr),
    table.header[What is open][Our choice],
    [The paper gives no seed, data or table of results.],
    [Our figures match in kind, not point by point. All methods and all $delta$ share their data and
      their starts.],
    [The line search's exponent is a positive integer, which would never try the unit step.],
    [We try the unit step first, as the paper's own prose does.],
    [PGM is cited, and its settings are not given.],
    [The same subproblem with $B_i = 0$, and the same $omega$, $tau$, $zeta$ and stop.],
    [Nothing but a short direction ends a run.],
    [A run also ends, as a failure, at an iteration limit or when it diverges. Failures are counted,
      and are no part of a front.],
    [Huang's update needs $s^top y + c > 0$, which strong convexity does not ensure (@theory).],
    [Such a step gets the plain BFGS update. A correction that is mere rounding error counts as zero.],
    [Algorithm 2 requires $omega > L slash 2$, but the experiment fixes $omega$ and does not give $L$.],
    [We run it at the paper's $omega$, and again at a valid one.],
    [The subproblem's solver has no stated accuracy.],
    [We solve it to near rounding error, and try an inexact solver separately.],
    [Fronts are compared by eye, and "effective" is not defined.],
    [We measure the height of each point above the exact front, and then count iterations.],
  ),
  caption: [Where the paper can be read in more than one way.],
) <reading>

Both worst cases have closed forms, $delta norm(x)_1$ and $delta norm(C^(-top) x, size: #1em)_1$, and a compiled
solver of our own uses them to find the direction. A second implementation follows the paper line by
line, and hands the paper's form of the subproblem to CVXPY @cvxpy. Each of the #experiment.experiments
experiments checks, on one of its starts, that the two agree.

= The figures, redrawn

We letter our own figures, and keep numbers for the paper's. On our instance, #experiment.converged runs converged. @deltas shows the first of the paper's findings:
a larger $delta$ adds a larger worst case to both objectives, and lifts the front.

#picture(
  "fig02.pdf",
  "End points of BFGS form three fronts, which rise with δ.",
  [The paper's Figure 2, redrawn. Each marker is the end of one run. The front rises with $delta$.],
) <deltas>

@search and @unit lay the four methods over each other, and so hold every run of the paper's other
figures. We see no ranking in them. The methods stop at different places _along_ one curve, and each
cross of H-BFGS sits in a square of BFGS. With a line search, the median number of iterations is
#experiment.medians.

The one visible difference is in @unit. With unit steps, PGM comes to rest only on a short piece of the
front: its end points reach $F_1 = #experiment.reach_unit$, against #experiment.reach_search with a line
search. It finds less of the front, but not a higher one.

#picture(
  "fig05.pdf",
  "With a line search, the end points of all four methods lie on one curve at each δ.",
  width: 92%,
  [The paper's Figure 5, redrawn. At each $delta$, all methods end on one front. The lower row enlarges
    the shaded area.],
) <search>

#picture(
  "fig10.pdf",
  "With unit steps, the four methods again share one curve, of which PGM covers only a short piece.",
  width: 92%,
  [The paper's Figure 10, redrawn. Without a line search the front is the same, but PGM covers only its
    upper left end.],
) <unit>

= The experiment: what held, and why

One instance cannot settle a claim about a method, and ours is not the authors'. So we drew
#fronts.instances instances by the paper's recipe, and ran the paper's experiments on each, from
#settings.n_starts starts and for at most #settings.max_iter iterations. A run that is cut off while
both objectives still fall counts neither for nor against a claim. Our further experiments have only
$delta = #settings.delta$. The sweep of $omega$, the inexact solver and the variant with exponential terms have only one start.

To say that a front is lower, we need a number. The _height_ of a point $p$ is the largest $t$ for which
some $x$ has $F_i (x) + t <= p_i$ in both objectives. It is zero on the exact front. CVXPY computes it
from the raw data, so it owes nothing to the solver under test. Heights within #settings.resolution of
each other count as equal.

The instance is the unit of evidence. Brackets hold #settings.confidence intervals over instances:
Clopper and Pearson's @clopper for a share, and one from order statistics for a median. A statement is
_reproduced_ if the interval of its share lies above #settings.bar at the paper's settings, and _true
under a condition_ if it does so only under that condition. The rules lean towards the paper: a
statement about the order of fronts counts for an instance if it is true for any $delta$ or algorithm.
@verdicts has the results.

#figure(
  table(
    columns: (2.3fr, 1.15fr, auto, 2.5fr),
    table.header[The paper's statement][Verdict][As stated][Under a condition that may help],
    ..claims
      .map(c => (
        c.statement,
        emph(c.verdict),
        c.stated,
        if c.condition != "" [If #c.condition: #box(c.conditional)],
      ))
      .flatten(),
  ),
  caption: [The number of instances, out of #fronts.instances, on which each statement holds.],
  placement: auto,
) <verdicts>

== There is one front

The front does rise with $delta$: a step of #settings.delta_step moves it by a median height of
#fronts.lift. It does not depend on the method. All #fronts.converged converged runs lie on the exact
front. The paper's own theory says that they must, since its objectives are strictly convex: by its
Lemma 2 every stationary point is Pareto optimal, and a problem has only one Pareto front.

Nor can H-BFGS differ from BFGS here. Huang's correction $c$ is a multiple of the error of the trapezoid
rule along the step, and on a quadratic that rule is exact. To see it act, we added exponential terms to
both objectives. At $omega = #cost.small$, H-BFGS then took fewer steps than BFGS in #fronts.fewer instances, and more in
#fronts.more.

What might the authors have seen? We can offer only possibilities. From the same start, PGM and BFGS end
a median distance of #fronts.apart apart, and on a falling curve a scatter that lies further right also
looks lower. Runs that stop short do end above the front, so we cut them off after #fronts.early steps,
and at a tolerance of #settings.loose_tol. That never gave the paper's order, because H-BFGS and BFGS
stay tied. A random error of length #settings.error in each direction breaks the tie, and gave the whole
order in #fronts.ranked instances, which is no more than drawing lots would. An inexact solver can thus
produce the paper's picture on one instance. We do not know that it did.

== Curvature pays once the damping is small

With one front for all, what is left to compare is cost. At the paper's $omega$, PGM needs #cost.tie
times the iterations of BFGS. The reason is that the subproblem uses the curvature $B_i + omega I$.
Progress is slowest along the flattest directions, and there $omega$ is far larger than anything that
$B_i$ can learn.

The picture changes as $omega$ falls (@damping, left). We ran every method at the same #cost.values values
from #cost.small to #cost.large, from one start at $delta = #settings.delta$ and for at most
#settings.sweep_max_iter iterations. We gave each its best for each instance, with hindsight. PGM then needs
#cost.gain times the iterations of BFGS, and #cost.gain_nfev times the evaluations. This is the advantage
that the paper claims, and it is large. Self-scaling does not add to it: SS-BFGS needs #cost.scaled times
the iterations of BFGS.

A stronger baseline has appeared since the paper. Chen, Tang and Yang @bb give each objective a
Barzilai-Borwein step of its own. Our version of their method, BB-PGM, has no $omega$ to tune. It needs
#cost.baseline times the iterations of the tuned BFGS, but only #cost.baseline_paper times those of BFGS at
the paper's $omega$.

#picture(
  "damping.pdf",
  "Left: the iterations of BFGS fall with ω, and those of PGM do not. Right: measured rates lie on the line of predicted ones, but for the fastest quasi-Newton runs.",
  [Left: the cost of Algorithm 1 as the damping varies, with intervals over instances. The dotted line
    is the paper's $omega$. Right: each run's measured rate beside the prediction of @rate.
    Higher is faster.],
) <damping>

== Unit steps gain only beyond the theorem's condition

The median of $L slash 2$ is #unit_steps.half_L, and the paper's $omega$ exceeds it in only
#unit_steps.covered instances. So an instance drawn by its recipe nearly always lies outside its theorem.
Only the baseline suffers for it, so we give PGM a verdict of its own. Some of its runs diverge or cycle in #unit_steps.certain instances, and are still
oscillating at the limit in #unit_steps.restless more. If the last points of such runs were plotted with
the rest, PGM's front could look the highest. With $omega = #settings.valid L$, no run fails and no
objective ever rises, as the theory says. But so large an $omega$ hides the curvature: BFGS is then ahead
of PGM in only #unit_steps.ahead instances, and behind in #unit_steps.behind.

No quasi-Newton run failed at the paper's $omega$, because $B_i$ soon supplies the curvature that
$omega$ lacks. Even at $omega = #cost.low$, BFGS converges within #settings.sweep_max_iter iterations in
#cost.low_bfgs instances, and PGM in #cost.low_pgm. That is more than the paper's theorem promises.
With each at its best $omega$, PGM needs #cost.unit_gain times the iterations of BFGS. For BFGS that $omega$
is always below the $L slash 2$ that Algorithm 2 requires.

= The theory: two gaps, and a repair <theory>

The paper's proofs take every $B_i$ to be positive definite, and its §2 says that strong convexity
ensures this for all three updates. It does for BFGS and SS-BFGS. For Huang's update, let
$phi(t) = g(x + t s)$. The curvature that the new matrix gets along $s$ is
$ s^top y + c = integral_0^1 (6 t - 2) phi''(t) dif t, $
which can be negative if $phi''$ falls steeply. The paper's experiment could not show this, since $c = 0$
on a quadratic. But it is not rare: at the paper's $omega$ it happens in #theory.lost runs on the
#theory.problems standard test problems that are not quadratic, and in #theory.lost_convex on the convex
ones among them.

== Two counterexamples

Both have one objective, one variable and $h = 0$, and meet all of the paper's assumptions.

_Algorithm 1 can break down._ Take $g(x) = 200 e^x + 250 x + x^2 slash 20$, the start $x = 0$ and the paper's
settings. The unit step to #theory.step is accepted, and Huang's update gives $B = #theory.B < -omega$. The
next subproblem has no minimum. This refutes §3.1, which says that a run either stops at a stationary point
or goes on for ever. It does not refute Lemma 8 or Theorem 1, which hold as printed on every run that does
go on: the line search makes the steps die out, and short steps have $s^top y + c > 0$. The
proof is in `docs/theory.md`.

_Algorithm 2 can cycle._ @cycle shows a cubic spline $g$ with
$#theory.least <= g'' <= L = #theory.L$, and a run with $omega = #theory.omega > L slash 2$ from $B = 1$. It visits
#theory.points, and returns to its first $x$ and $B$. None of these points is stationary, which
contradicts Lemma 9 and Theorem 2. All the data are rational, and we verified the cycle in exact arithmetic.
It attracts: a round multiplies a small error by #theory.factor. That depends on $g''$ at the five points,
which we chose to make it so. The basin is small, and holds #theory.caught evenly spaced starts.

#picture(
  "cycle.pdf",
  "Five steps go round the minimum of a convex function whose curvature stays below twice ω. As printed the run repeats, and with the safeguard it settles.",
  [Algorithm 2 with Huang's update. Left: the function and the cycle. Middle: its curvature meets the
    theorem's condition. Right: the run as printed, and with the safeguard.],
) <cycle>

The repair is to take the plain BFGS update in any step where Huang's would have $s^top y + c <= 0$. Our
solver has this _safeguard_.

== The direction can jump

A second gap concerns all three methods. Both proofs pass to the limit by Lemma 4 (3), which says that $d$
is continuous in $x$. But $B_i$ depends on the whole path, and even $B_i = I$ is not enough. Take
$F_1 = norm(x)^2 slash 2 + x_2^2 slash x_1$, whose quotient is $0$ at the origin and infinite wherever else
$x_1 <= 0$, and $F_2 = norm(x - (1, 0))^2 slash 2$. The origin minimises $F_1$, so $d = 0$ there. Yet along
$x = (t^2, t)$ the quotient is $1$, and at $omega = 5$ the direction tends to $(1 slash 6, 0)$. The proof in
@rate does without the lemma. @lemmas gives our verdict on each statement.

#figure(
  table(
    columns: (1fr, auto, auto, auto),
    table.header[The paper's statement][BFGS][SS-BFGS][H-BFGS],
    [Lemmas 1, 2, 3 and 6, which do not depend on $B$], [holds], [holds], [holds],
    [$B$ stays positive definite (§2)], [holds], [holds], [_fails_],
    [The direction exists, and is zero just at stationary points (Lemma 4)], [holds], [holds], [_fails_],
    [The direction and its value are continuous in $x$ (Lemma 4 (3))], [_fails_], [_fails_], [_fails_],
    [The line search ends (Lemma 5), and $theta <= -omega norm(d)^2$ (Lemma 7)], [holds], [holds], [_fails_],
    [Algorithm 1 stops at a stationary point, or goes on (§3.1)], [holds], [holds], [_fails_],
    [The steps of Algorithm 1 die out (Lemma 8)], [holds], [holds], [holds],
    [The steps of Algorithm 2 die out (Lemma 9)], [holds], [holds], [_fails_],
    [Accumulation points of Algorithm 1 are stationary (Theorem 1)], [holds], [open], [holds],
    [Accumulation points of Algorithm 2 are stationary (Theorem 2)], [holds], [open], [_fails_],
  ),
  caption: [The theory as printed. With the safeguard, all that fails for H-BFGS alone holds. What is
    "open" holds if at most one $g_i$ is not quadratic.],
  placement: auto,
) <lemmas>

= The rate of convergence <rate>

The paper leaves the rate to future work. The proofs of this section are ours, and no referee has seen them.
They assume a fixed $omega$ and exact arithmetic.

== Proved: a linear rate

Let the Hessians lie above $a I$. We follow a merit function with which Tanabe, Fukuda and Yamashita @merit
prove the rates of PGM, and measure how much the matrices stretch the direction:
$ u_k = sup_z min_i [F_i (x^k) - F_i (z)], wide r_k = max_i norm(B_i d^k)^2 / ((d^k)^top B_i d^k) <= max_i norm(B_i). $
The merit is zero exactly at Pareto optimal points, and $0 slash 0$ counts as $0$.

*Theorem.* _Make the paper's assumptions, and start where $F$ is finite. Run Algorithm 1, or Algorithm 2
with $omega > L slash 2$, with any positive semidefinite matrices. Then_
$ u_(k+1) <= (1 - (kappa a) / (a + omega + r_k)) u_k, $
_where $kappa = tau min{1, 2 zeta (1 - tau) omega slash L}$ for Algorithm 1, and $kappa = 1 - L slash (2 omega)$ for Algorithm 2.
If $sum 1 slash (1 + r_k)$ diverges, the run stops at a Pareto optimal point $x^*$ or converges to one, and
$norm(x^k - x^*)^2 <= 8 u_k slash a$._

_Proof._ Let $theta$ be the model's value at $d = d^k$. No step raises an objective, so by strong convexity the
$x^k$ are bounded. As $h_1$ lies above an affine function, Lemma 7 bounds the $d^k$ too. So some $L$ bounds
the Hessians on every segment tried, and for $lambda <= 1$,
$ F_i (x^k + lambda d) - F_i (x^k) <= lambda theta + L/2 lambda^2 norm(d)^2 <= lambda theta (1 - (L lambda) / (2 omega)). $
Hence under either algorithm every $F_i$ falls by at least $kappa abs(theta)$, and so does $u$. It remains to
bound $u_k$ by $abs(theta)$.

The subproblem has multipliers $w_i >= 0$ that sum to $1$. Put $B = sum w_i B_i$, $p = d^top B d$,
$v = (B + omega I) d$, and $ell(e) = sum w_i [nabla g_i (x^k)^top e + h_i (x^k + e) - h_i (x^k)]$. Then
$theta = ell(d) + p slash 2$, and the optimality of $d$ says that wherever $F(x^k + e)$ is finite,
$ ell(e) >= ell(d) - v^top (e - d) = theta + p slash 2 + omega norm(d)^2 - v^top e. $
The choice $e = 0$ gives $p + omega norm(d)^2 <= 2 abs(theta)$. For any other, strong convexity gives
$ min_i [F_i (x^k) - F_i (x^k + e)] <= -ell(e) - a/2 norm(e)^2 <= abs(theta) + norm(v)^2 / (2 a). $
Now $norm(B d)^2 <= r_k p$ by Jensen's inequality, and so $p <= r_k norm(d)^2$ by Cauchy and Schwarz's. Hence
$norm(v)^2 <= (r_k + omega)(p + omega norm(d)^2)$, and $u_k <= (1 + (r_k + omega) slash a) abs(theta)$. That proves the
inequality, and if the sum diverges then $u_k -> 0$.

Lastly, let $F(z) <= F(x^k)$. The midpoint of the two points is better than $x^k$ by $a norm(z - x^k)^2 slash 8$ in
every objective, so $norm(z - x^k)^2 <= 8 u_k slash a$. Every later iterate is such a $z$, so the run has a limit,
where $u = 0$ by lower semicontinuity. #h(1fr) $square$

*Corollary.* _For BFGS under either algorithm, with $T$ the sum of the traces of the first matrices,_
$ u_k <= u_0 exp(-(kappa a k) / (a + omega + m L + T slash k)). $

_Proof._ The update lowers the trace of $B_i$ by that matrix's term of $r_k$, and raises it by
$norm(y)^2 slash s^top y <= L$. Traces stay positive, so $r_0 + dots + r_(k-1) <= T + k m L$. Multiply the theorem's
inequality over $k$ steps, and use the convexity of $1 slash (a + omega + r)$. #h(1fr) $square$

The same holds for H-BFGS with the safeguard, with $4 m L$ for $m L$, and for an SS-BFGS whose factor is
capped at $1$. Bounded matrices give a linear rate directly. That covers PGM, Newton's method, and
all three updates on quadratics, and so the paper's experiment, given $omega > L slash 2$ for unit steps.

The bound is very loose. On our instance, in #rates.settings settings, it allows #rates.tightest to #rates.loosest
times the iterations that the slowest run of BFGS needs to lower $u$ a millionfold. We also tried to break the
proof, by a search over problems with sharp changes of curvature that kept any change which brought a run
nearer to violating one of its inequalities. None of its #theory.runs runs violated one.

== Proved in part: self-scaling, and no faster rate

Nocedal and Yuan @scaling prove that self-scaling converges for one smooth objective. We prove it for both
algorithms, with any $h_i$, if at most one $g_i$ is not quadratic. With locally Lipschitz Hessians, a run whose path
has a finite length converges linearly. The general case is open. Our search inflated a matrix of SS-BFGS to
#theory.largest_scaled times $L$, against #theory.largest for the other two updates, but a finite run cannot show that the
method fails.

A fixed $omega$ also limits the speed, since the better $B$ learns, the more exactly the model is wrong by
$omega$. Take one objective with $h = 0$, a locally Lipschitz Hessian, and $G = nabla^2 g(x^*)$. The errors $e_k = x^k - x^*$ of BFGS then satisfy
$e_(k+1) = omega (G + omega I)^(-1) e_k + o(norm(e_k))$, so the rate is not superlinear. We have no such proof for several
objectives or for kinks, and a run that lands on a kink may be finite. These proofs are in `docs/theory.md`.

== Measured: the factor

For the true factor we offer a linearisation, which is not a proof. Near its
limit, a run keeps its multipliers $w_i$ and stays on the kinks that it has reached, and each step lowers
the active objectives equally. Let $mu$ be the smallest eigenvalue of $sum_i w_i Q_i$ within the
directions that remain. That direction soon dominates, and a quasi-Newton method learns the curvature
along it. Each unit step then multiplies the error by
$ rho = omega / (omega + mu) quad "with curvature," wide rho = 1 - mu / omega quad "for PGM." $
For $omega$ well above $mu$ the two agree, which explains the tie. At the paper's $omega$ we measure a
median $rho$ of #rates.pgm for PGM and #rates.bfgs for BFGS. Even the exact Hessians give #rates.newton.

On our instance at $delta = #settings.delta$, the formulas predict $1 slash rho - 1$ to within #rates.close in #rates.right
runs of PGM, BFGS and SS-BFGS that end with unit steps (@damping, right), and in #rates.right_newton of Newton's
method. H-BFGS would only repeat BFGS. The first count leaves out the quasi-Newton runs with $omega$ below
#rates.learnt, where they are right in #rates.hasty. Those runs finish before their matrices are
good, and the factor of BFGS levels off: it is still #rates.floor at $omega = #rates.least$.

So at a fixed $omega$ we measure a linear rate, however good the matrices are. With exponential terms added
and $omega = #rates.tiny$, the fitted order of convergence is #rates.order_newton with exact Hessians,
in line with what Chen et al. @chen prove for a related Newton method. For BFGS it is
#rates.order_bfgs, and runs so short cannot tell that from a fast linear rate.

= Beyond #settings.n variables

The results of this section use a rule of our own, which rescales the problem in rounds and keeps $omega$
tiny. It gives PGM one measured curvature for each objective, so this PGM is a stronger baseline than
the paper's.

On #beyond.problems standard test problems, most of them small, BFGS solves #beyond.solved_bfgs cases in
a median of #beyond.nit_bfgs iterations. PGM solves #beyond.solved_pgm in a median of #beyond.nit_pgm.

To see the effect of size, we ran two families of objectives with an $ell_1$ term, one quadratic and one
not, in up to #beyond.largest variables and with a few seconds for each run. At a condition number of
#beyond.middle, PGM takes #beyond.gain_small times as long as BFGS with #beyond.small variables, and
#beyond.gain_medium times with #beyond.medium. With #beyond.large, BFGS runs out of time, because each step
factors a large matrix. Limited-memory BFGS @nocedal needs none. PGM takes #beyond.gain_large times as long
as it does there, and #beyond.gain_largest times with #beyond.largest variables.

At a condition number of #beyond.worst, full matrices matter most. BFGS finishes with #beyond.small variables,
and is at its time limit with #beyond.medium. PGM finishes with neither, and limited-memory BFGS only with the first.
With #beyond.large, only Newton's method finishes, and only on the quadratic. So the paper's advice holds up to
a few hundred variables, and the more so the worse the condition. Beyond them its limited-memory form ties with
PGM or gains modestly.

= The limits of our evidence

- We tested the methods as printed. We cannot say what happened in the authors' runs, and a reading other
  than that of @reading might give other results. We read the arXiv preprint, not any later version.
- The verdicts rest on one family of random quadratics, with few starts for each instance. That suits a
  question about methods, but says little about how much of one front a method covers.
- We chose the bar, the resolution and the conditions ourselves, and they were not registered in advance.
  The conditions were picked on the same instances that test them, which favours the paper.
- We could read only the abstracts of @bb, @merit, @scaling and @chen.
- Our proofs have not been refereed. Like the rest of this work, they were written and checked by a language
  model.
- We tried one kind of error in the subproblem. A real solver's errors may be less even-handed.
- The verdicts count iterations and evaluations, not seconds. The times for larger problems come from one
  machine, and from one start for the largest.
- The measured rates come from one instance and one variant of it, and the formulas for $rho$ are not proved.

= Reproducing this article

In the pqnm repository, `make figures` repeats the paper's experiments, `make study` the study, the
checks of the theory and the rates, and the comparison notebook the test problems and the larger ones. They write their results to `figures/`.
`make site` computes every number in this article from those files. The algorithms as printed are in
`pqnm/algorithm.py`. A notebook, _Try your own method_, compares a reader's method with them.

#bibliography("references.yml", title: "References", style: "ieee")
