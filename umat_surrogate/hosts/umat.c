/* A learned user material for Abaqus/Standard and solvers that share its UMAT interface.
 * Written by umat-surrogate. C99; needs only libm; keeps no state of its own, so threads may call it at once.
 *
@DECK@
 */
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

typedef struct {
    const float *weights;   /* member after member */
    const double *transfer; /* OUTPUTS x OUTPUTS, on the outputs of the stage below */
    int members, hidden, layers, handed, reads_hidden, state_at;
} Stage;

@MODEL@

#define SLOTS (COMPONENTS + 1)
typedef double Dual[SLOTS]; /* a value, then its derivatives by the strain components */

/* sum += weights . x; returns the weights that follow. */
static const float *accumulate(Dual sum, const float *weights, Dual *x, int count)
{
    Dual local = {0};
    for (int k = 0; k < count; k++)
        for (int s = 0; s < SLOTS; s++)
            local[s] += weights[k] * x[k][s];
    for (int s = 0; s < SLOTS; s++)
        sum[s] += local[s];
    return weights + count;
}

static double sigmoid(double x) { return 0.5 + 0.5 * tanh(0.5 * x); }

/* One layer's step from its committed state `old`; returns the weights that follow. */
static const float *layer(const float *weights, int hidden, Dual *base, Dual *below, int handed,
                          const Dual time, const double *old, Dual *next)
{
    const float *recurrent = weights + 3 * hidden * (BASE + handed), *bias = recurrent + 3 * hidden * hidden;
    for (int j = 0; j < hidden; j++) {
        Dual driven[3] = {{0}};
        double recalled[3] = {0};
        if (time[0] == 0) { /* inside the elastic core */
            memset(next[j], 0, sizeof(Dual));
            next[j][0] = old[j];
            continue;
        }
        for (int gate = 0; gate < 3; gate++) {
            const int row = gate * hidden + j;
            accumulate(driven[gate], accumulate(driven[gate], weights + row * (BASE + handed), base, BASE), below, handed);
            driven[gate][0] += bias[row];
            for (int k = 0; k < hidden; k++)
                recalled[gate] += recurrent[row * hidden + k] * old[k];
        }
        const double reset = sigmoid(driven[0][0] + recalled[0]), update = driven[1][0] + recalled[1];
        const double inner = recalled[2] + bias[3 * hidden + j], candidate = tanh(driven[2][0] + reset * inner);
        const double rate = fmax(-update, 0) + log1p(exp(-fabs(update))), keep = exp(-time[0] * rate);
        const double change = candidate - old[j], closing = sigmoid(-update);
        next[j][0] = old[j] + (1 - keep) * change;
        for (int s = 1; s < SLOTS; s++)
            next[j][s] = (1 - keep) * (1 - candidate * candidate) * (driven[2][s] + inner * reset * (1 - reset) * driven[0][s])
                         + change * keep * (time[s] * rate - time[0] * closing * driven[1][s]);
    }
    return bias + 4 * hidden;
}

/* One member of a stage: advances its part of `state`, and gives every layer's state and the outputs. */
static void network(const Stage *stage, int member, Dual *base, Dual *handed, const Dual time, double *state,
                    Dual *states, Dual *output)
{
    const int h = stage->hidden, count = h * stage->layers;
    const size_t size = 3 * h * (stage->layers * (BASE + h) + stage->handed + count - h) + 4 * count
                        + OUTPUTS * (COMPONENTS + count + 1);
    const float *weights = stage->weights + member * size;
    state += stage->state_at + member * count;
    for (int l = 0; l < stage->layers; l++)
        weights = layer(weights, h, base, l ? states + (l - 1) * h : handed, l ? h : stage->handed, time,
                        state + l * h, states + l * h);
    for (int k = 0; k < count; k++)
        state[k] = states[k][0];
    memset(output, 0, OUTPUTS * sizeof(Dual));
    for (int o = 0; o < OUTPUTS; o++)
        weights = accumulate(output[o], accumulate(output[o], weights, base + BASE - COMPONENTS, COMPONENTS), states, count);
    for (int o = 0; o < OUTPUTS; o++)
        output[o][0] += weights[o];
}

/* The play operator: moves the core's centre, which starts `state`, and returns how far. */
static double play(const double *strain, double *state, Dual *base, Dual *gap, Dual time, double *norm)
{
    double offset[COMPONENTS], distance = 0, size = 0;
    *norm = 0;
    for (int i = 0; i < COMPONENTS; i++) {
        double coordinate = 0;
        for (int j = 0; j < COMPONENTS; j++)
            coordinate += BASIS[i * COMPONENTS + j] * strain[j];
        offset[i] = coordinate - state[i];
        distance = hypot(distance, offset[i]), size = hypot(size, state[i]), *norm = hypot(*norm, coordinate);
    }
    const int flowing = !STRAIN_CLOCK || distance > RADIUS + ROUNDING * (RADIUS + size);
    const double moved = flowing ? distance - RADIUS : 0, inverse = flowing && distance > 0 ? 1 / distance : 0;
    time[0] = STRAIN_CLOCK ? moved / CLOCK_SCALE : 1;
    for (int j = 0; j < COMPONENTS; j++) {
        double along = 0;
        for (int i = 0; i < COMPONENTS; i++)
            along += offset[i] * inverse * BASIS[i * COMPONENTS + j];
        time[1 + j] = STRAIN_CLOCK ? along / CLOCK_SCALE : 0;
        for (int i = 0; i < COMPONENTS; i++) {
            const double unit = BASIS[i * COMPONENTS + j];
            base[i][1 + j] = (unit - offset[i] * inverse * along) * inverse;
            gap[i][1 + j] = flowing ? RADIUS * base[i][1 + j] : unit;
            base[BASE - COMPONENTS + i][1 + j] = (unit - gap[i][1 + j]) / STRAIN_SCALE;
        }
    }
    for (int i = 0; i < COMPONENTS; i++) {
        base[i][0] = offset[i] * inverse;
        gap[i][0] = offset[i] - moved * base[i][0];
        state[i] += moved * base[i][0];
        base[BASE - COMPONENTS + i][0] = state[i] / STRAIN_SCALE;
    }
    return moved;
}

/* result += matrix @ x. */
static void multiply(const double *matrix, int columns, Dual *x, Dual *result)
{
    for (int o = 0; o < OUTPUTS; o++)
        for (int k = 0; k < columns; k++)
            for (int s = 0; s < SLOTS; s++)
                result[o][s] += matrix[o * columns + k] * x[k][s];
}

/* Advances `state` to `strain`. `report` gets both deviations and the status. Returns the step scale. */
static double respond(const double *strain, double *state, Dual *stress, double *report)
{
    Dual base[BASE], gap[COMPONENTS], time, states[WIDEST], handed[WIDEST], mean[OUTPUTS] = {{0}}, output[OUTPUTS];
    double each[MEMBERS][OUTPUTS], average[OUTPUTS] = {0}, norm, spread = 0;
    const double moved = play(strain, state, base, gap, time, &norm);

    for (int number = 0; number < STAGE_COUNT; number++) {
        const Stage *stage = STAGES + number;
        Dual below[OUTPUTS] = {{0}};
        memcpy(handed, stage->reads_hidden ? states + (stage[-1].layers - 1) * stage->handed : mean, stage->handed * sizeof(Dual));
        multiply(stage->transfer, OUTPUTS, mean, below);
        memcpy(mean, below, sizeof mean);
        for (int member = 0; member < stage->members; member++) {
            network(stage, member, base, handed, time, state, states, output);
            for (int o = 0; o < OUTPUTS; o++) {
                each[member][o] = output[o][0];
                for (int s = 0; s < SLOTS; s++)
                    mean[o][s] += output[o][s] / stage->members;
            }
        }
    }
    memset(stress, 0, OUTPUTS * sizeof(Dual));
    multiply(TO_STRESS, OUTPUTS, mean, stress);
    multiply(GAP_STIFFNESS, COMPONENTS, gap, stress);

    if (HAS_VARIANCE)
        network(STAGES + STAGE_COUNT - 1 + HAS_VARIANCE, 0, base, handed, time, state, states, output);
    for (int member = 0; member < MEMBERS; member++)
        for (int o = 0; o < OUTPUTS; o++)
            average[o] += each[member][o] / MEMBERS;
    int left = state[COMPONENTS + 1] > 0 || norm > MAX_NORM || moved > MAX_INCREMENT;
    for (int i = 0; i < COMPONENTS; i++) {
        double epistemic = 0, aleatoric = 0;
        for (int member = 0; member < MEMBERS; member++) {
            double offset = 0;
            for (int o = 0; o < OUTPUTS; o++)
                offset += TO_STRESS[i * OUTPUTS + o] * CALIBRATION[o] * (each[member][o] - average[o]);
            epistemic += offset * offset / (MEMBERS - 1 + (MEMBERS == 1));
        }
        for (int o = 0; o < OUTPUTS * HAS_VARIANCE; o++)
            aleatoric += pow(TO_STRESS[i * OUTPUTS + o], 2) * exp(fmin(fmax(output[o][0], -40), 40));
        report[i] = sqrt(epistemic), report[COMPONENTS + i] = sqrt(aleatoric), spread += epistemic;
        left |= strain[i] < LOW[i] || strain[i] > HIGH[i];
    }
    state[COMPONENTS] += moved;
    state[COMPONENTS + 1] = left || state[COMPONENTS] > MAX_TRAVEL;
    report[2 * COMPONENTS] = state[COMPONENTS + 1] > 0 || sqrt(spread) > MAX_SPREAD;
    return moved > MAX_INCREMENT ? SAFE_INCREMENT * MAX_INCREMENT / moved : 1;
}

#define REPORTED (2 * COMPONENTS + 1)

/* A call that no smaller increment can mend. Define UMAT_ABORT as the host's stop routine, such as xit_. */
static void refuse(double *pnewdt)
{
    *pnewdt = 0;
#ifdef UMAT_ABORT
    extern void UMAT_ABORT(void);
    UMAT_ABORT();
#endif
}

void umat_(double *stress, double *statev, double *ddsdde, double *sse, double *spd, double *scd, double *rpl,
           double *ddsddt, double *drplde, double *drpldt, const double *stran, const double *dstran,
           const double *time, const double *dtime, const double *temp, const double *dtemp, const double *predef,
           const double *dpred, const char *cmname, const int *ndi, const int *nshr, const int *ntens,
           const int *nstatv, const double *props, const int *nprops, const double *coords, const double *drot,
           double *pnewdt, const double *celent, const double *dfgrd0, const double *dfgrd1, const int *noel,
           const int *npt, const int *layer_number, const int *kspt, const int *jstep, const int *kinc,
           size_t cmname_length)
{
    (void)sse, (void)spd, (void)scd, (void)rpl, (void)ddsddt, (void)drplde, (void)drpldt, (void)time, (void)dtime;
    (void)temp, (void)dtemp, (void)predef, (void)dpred, (void)cmname, (void)ndi, (void)nshr, (void)props;
    (void)nprops, (void)coords, (void)drot, (void)celent, (void)dfgrd0, (void)dfgrd1, (void)noel, (void)npt;
    (void)layer_number, (void)kspt, (void)jstep, (void)kinc, (void)cmname_length;

    if (*ntens != NTENS) {
        fprintf(stderr, "umat: NTENS is %d, but this material needs %d. Use %s elements.\n", *ntens, NTENS, ELEMENTS);
        refuse(pnewdt);
        return;
    }
    if (*nstatv < REPORTED + STATES) {
        fprintf(stderr, "umat: NSTATV is %d. Set *DEPVAR to at least %d.\n", *nstatv, REPORTED + STATES);
        refuse(pnewdt);
        return;
    }

    double strain[COMPONENTS], trial[REPORTED + STATES], sum = 0;
    Dual result[OUTPUTS];
    for (int i = 0; i < COMPONENTS; i++)
        sum += strain[i] = stran[PLACE[i]] + dstran[PLACE[i]];
    memcpy(trial, statev, sizeof trial);
    const double scale = respond(strain, trial + REPORTED, result, trial);
    for (int o = 0; o < OUTPUTS; o++)
        sum += result[o][0];
    if (!isfinite(sum + trial[REPORTED + COMPONENTS])) { /* stress and state stay as they were */
        statev[REPORTED - 1] = 2;
        *pnewdt = fmin(*pnewdt, FAILED_STEP_SCALE);
        return;
    }
    if (NTENS > COMPONENTS && fabs(stran[2] + dstran[2]) > 1e-12) /* a plane-strain model has never seen E33 */
        trial[REPORTED - 1] = 1;
    memcpy(statev, trial, sizeof trial);
    memset(stress, 0, NTENS * sizeof(double));
    memset(ddsdde, 0, NTENS * NTENS * sizeof(double));
    for (int o = 0; o < OUTPUTS; o++) {
        stress[PLACE[o]] = result[o][0];
        for (int j = 0; j < COMPONENTS; j++)
            ddsdde[PLACE[o] + NTENS * PLACE[j]] = result[o][1 + j];
    }
    if (scale < 1)
        *pnewdt = fmin(*pnewdt, scale);
}
