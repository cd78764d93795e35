/* Learned user materials for Abaqus/Standard, CalculiX and other solvers that share the UMAT interface.
 * Written by umat-surrogate. C99 or C++11; needs only libm; keeps nothing between calls, so threads may call it at once.
 *
@DECK@
 */
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>
#ifdef __has_include
#if __has_include(<omi_for_c.h>)
#include <omi_for_c.h> /* Abaqus's: FOR_NAME and CALL_NAME spell a routine as its Fortran compiler does */
#endif
#endif

@PRELUDE@
/* Within this file a tensor has all six components: 11, 22, 33, 12, 13, 23. Matrices are row-major. */

typedef struct {
    const char *name, *elements, *parameter_names;
    void (*respond)(const double *strain, const double *state, const double *dt, const double *parameters,
                    double *stress, double *tangent, double *reported, double *next_state, double *figures,
                    double *work);
    int components, outputs, states, work;
    int sizes;               /* bit NTENS is set if such a call can be served */
    int plane_stress;
    int dissipates;          /* whether it tells its own dissipation */
    int timed;               /* whether it needs DTIME */
    int parameters;
    const double *elastic;   /* 6 x 6 */
    const double *unlearned; /* 6 x 6: the part of that which a plane model has no word on */
} Model;

@MODELS@

/* STATEV holds the deviations and the status, then this, then the model's own state. Zeros are the virgin material. */
typedef struct {
    double begun, off_plane;
    double turn[9];                                 /* the material's axes as columns, less the identity */
    double initial[6], strain[6], stress[6], energy; /* in those axes */
} Memory;

enum { KEPT = sizeof(Memory) / sizeof(double), SCALE = 0, ENERGY, DISSIPATION, FIGURES };
enum { UNRELIABLE = 1, FAILED = 2, COUNT = sizeof MODELS / sizeof *MODELS };
typedef char the_deck_counts_the_memory[KEPT == @KEPT@ ? 1 : -1];

typedef struct {
    double strain[6], dt, parameters[@MAX_PARAMETERS@], stress[6], tangent[36], figures[FIGURES];
    double *reported, *next_state, *work;
} Answer;

/* What the routine uses of its arguments. Kratos passes null for `pnewdt` and `drot`. */
typedef struct {
    double *stress, *statev, *ddsdde, *sse, *spd, *pnewdt;
    const double *stran, *dstran, *dtime, *drot, *temp, *dtemp, *predef, *dpred, *props;
    int ntens, nprops;
} Call;

static const int ROW[6] = {0, 1, 2, 0, 0, 1}, COLUMN[6] = {0, 1, 2, 1, 2, 2};
static const int IN_ORDER[6] = {0, 1, 2, 3, 4, 5}, IN_PLANE[4] = {0, 1, 3, 2};
#ifdef UMAT_KRATOS
static const int HOST_ORDER[6] = {0, 1, 2, 3, 5, 4};
#else
#define HOST_ORDER IN_ORDER
#endif

/* Where each of `count` components lies among the six. A plane model's fourth output is stress 33. */
static const int *places(int count) { return count == 3 ? IN_PLANE : IN_ORDER; }
static const int *host_places(int ntens) { return ntens == 3 ? IN_PLANE : HOST_ORDER; }

static double dot(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5];
}

static double distance(const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < 6; i++)
        sum += fabs(a[i] - b[i]);
    return sum;
}

/* ---- The material's axes ---- */

/* From stress in the material's axes to the host's. Its transpose takes strain the other way. */
static void tensor_turn(const double *turn, double *matrix)
{
    double axes[9];
    for (int i = 0; i < 9; i++)
        axes[i] = turn[i] + (i % 4 == 0);
    for (int a = 0; a < 6; a++) {
        const double *i = axes + 3 * ROW[a], *j = axes + 3 * COLUMN[a];
        for (int b = 0; b < 6; b++)
            matrix[6 * a + b] = i[ROW[b]] * j[COLUMN[b]] + (b < 3 ? 0 : j[ROW[b]] * i[COLUMN[b]]);
    }
}

static void strain_inward(const double *matrix, const double *given, int ntens, double *strain)
{
    memset(strain, 0, 6 * sizeof(double));
    for (int a = 0; a < ntens; a++)
        for (int b = 0; b < 6; b++)
            strain[b] += given[a] * matrix[6 * host_places(ntens)[a] + b];
}

/* Turns the axes by DROT. Gives 1 if they moved, 0 if not, and -1 if DROT is no rotation. */
static int follow(const double *drot, int ntens, double *turn)
{
    const int size = !drot ? 0 : ntens == 6 ? 3 : ntens > 1 ? 2 : 0; /* plane elements turn about z */
    double d[9] = {1, 0, 0, 0, 1, 0, 0, 0, 1}, old[9], change = 0, skew = 0;
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            change += fabs((d[3 * i + j] = drot[i + 3 * j]) - (i == j));
    const double volume = d[0] * (d[4] * d[8] - d[5] * d[7]) - d[1] * (d[3] * d[8] - d[5] * d[6])
                          + d[2] * (d[3] * d[7] - d[4] * d[6]);
    if (us_finite(change) && (change == 0 || volume == 0)) /* a host without rotations may leave DROT at zero */
        return 0;
    memcpy(old, turn, sizeof old);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            const double *a = d + 3 * i, *b = d + 3 * j;
            turn[3 * i + j] = a[j] - (i == j) + a[0] * old[j] + a[1] * old[3 + j] + a[2] * old[6 + j];
            skew += fabs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] - (i == j));
        }
    return us_finite(change) && (skew > 1e-3 || volume < 0) ? -1 : 1;
}

/* ---- The model's answer ---- */

/* To `answer->strain` in the time `answer->dt`, from the committed `state`. Gives 0 if the point has FAILED. */
static int evaluate(const Model *model, const double *state, Answer *answer)
{
    const int c = model->components, *place = places(c);
    double strain[6] = {0}, stress[6], tangent[36], sum = 0;
    for (int j = 0; j < c; j++)
        strain[j] = answer->strain[place[j]];
    if (!us_finite(dot(answer->strain, answer->strain)))
        return 0;
    model->respond(strain, state, &answer->dt, answer->parameters, stress, tangent, answer->reported,
                   answer->next_state, answer->figures, answer->work);
    memcpy(answer->tangent, model->unlearned, sizeof answer->tangent);
    for (int i = 0; i < 6; i++)
        answer->stress[i] = dot(model->unlearned + 6 * i, answer->strain);
    for (int i = 0; i < model->outputs; i++) {
        answer->stress[place[i]] += stress[i];
        for (int j = 0; j < c; j++)
            sum += answer->tangent[6 * place[i] + place[j]] += tangent[c * i + j];
    }
    return us_finite(sum) && answer->reported[2 * c] < FAILED;
}

/* Gauss-Jordan on the components whose bits are set in `loose`. There, `stress` becomes the strain to take away so
 * that those stresses vanish. The other stresses and their tangent become what is left once that is done. */
static void condense(int loose, double *tangent, double *stress)
{
    for (int p = 0; p < 6; p++) {
        if (!(loose >> p & 1))
            continue;
        const double inverse = 1 / tangent[7 * p];
        for (int j = 0; j < 6; j++)
            tangent[6 * p + j] *= inverse;
        stress[p] *= inverse;
        for (int i = 0; i < 6; i++) {
            const double share = i == p ? 0 : tangent[6 * i + p];
            for (int j = 0; j < 6; j++)
                tangent[6 * i + j] -= share * tangent[6 * p + j];
            stress[i] -= share * stress[p];
        }
    }
}

/* A solid in plane or uniaxial stress: Newton's method with backtracking on the `loose` strains. */
static int relieve(const Model *model, const double *state, const double *before, int loose, Answer *answer)
{
    enum { ITERATIONS = 60 };
    const double shortest = 1. / 64, stiffness = fabs(model->elastic[0]);
    double moduli[36], step[6], base[6], last = 0, length = 1;
    for (int i = 0; i < 6; i++)
        base[i] = loose >> i & 1 ? 0 : answer->strain[i] - before[i];
    for (int i = 0; i < 6; i++)
        step[i] = dot(model->elastic + 6 * i, base);
    memcpy(moduli, model->elastic, sizeof moduli);
    condense(loose, moduli, step); /* the first guess is elastic */
    memcpy(base, before, sizeof base);
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        double error = 0;
        for (int i = 0; i < 6; i++)
            if (loose >> i & 1)
                answer->strain[i] = base[i] - length * step[i];
        if (!evaluate(model, state, answer)) {
            if (!iteration || length <= shortest)
                return 0;
            length /= 2;
            continue;
        }
        for (int i = 0; i < 6; i++)
            error += (loose >> i & 1) * answer->stress[i] * answer->stress[i];
        error = sqrt(error);
        const double scale = sqrt(dot(answer->stress, answer->stress))
                             + 1e-2 * stiffness * sqrt(dot(answer->strain, answer->strain));
        const int better = !iteration || error < (1 - length / 4) * last;
        const int done = error <= (better && iteration < ITERATIONS - 1 ? 1e-11 : 1e-6) * scale;
        if (!(done || better || length <= shortest)) { /* at a kink no step may help, but a short one crosses it */
            length /= 2;
            continue;
        }
        memcpy(step, answer->stress, sizeof step);
        condense(loose, answer->tangent, step);
        if (done) {
            for (int i = 0; i < 6; i++)
                answer->stress[i] = loose >> i & 1 ? 0 : step[i];
            return 1;
        }
        memcpy(base, answer->strain, sizeof base);
        last = error, length = 1;
    }
    return 0;
}

/* Whether the host holds a plane model otherwise than it was trained. */
static int off_plane(const Model *model, const double *strain, int ntens)
{
    if (model->components != 3 || ntens == 3)
        return 0;
    if (model->plane_stress) /* an element that leaves the thickness free will have changed it */
        return fabs(strain[2]) < 1e-9 * (fabs(strain[0] + strain[1]) - 1e-9);
    return fabs(strain[2]) + fabs(strain[4]) + fabs(strain[5]) > 1e-12 + 1e-8 * sqrt(dot(strain, strain));
}

/* ---- One increment ---- */

static void give_tangent(const Call *call, const double *matrix, const double *tangent)
{
    const int n = call->ntens, *place = host_places(n);
    for (int j = 0; j < n; j++) {
        double column[6];
        for (int i = 0; i < 6; i++)
            column[i] = dot(tangent + 6 * i, matrix + 6 * place[j]);
        for (int i = 0; i < n; i++)
            call->ddsdde[i + n * j] = dot(matrix + 6 * place[i], column);
    }
}

/* Abaqus passes a large PNEWDT. CalculiX passes -1, and cuts back on any positive one. */
static void cut_back(double *pnewdt, double scale)
{
    if (pnewdt && (*pnewdt <= 0 || scale < *pnewdt))
        *pnewdt = scale;
}

/* NaN, by its bits, for a host that would otherwise go on with a stress that is not the answer. */
static void spoil(const Call *call) { memset(call->stress, 0xff, (size_t)call->ntens * sizeof(double)); }

/* The time, and the parameters at the end of the increment. After the model's number, PROPS has a value for each
 * parameter, and may then say of each where it is read: 0 is that value, -1 is TEMP, and n is PREDEF(n). */
static const char *take_conditions(const Model *model, const Call *call, Answer *answer)
{
    const int told = call->dtime && us_finite(*call->dtime) && *call->dtime >= 0;
    if (model->timed && !told)
        return "this model needs time, but DTIME is missing or negative";
    answer->dt = told ? *call->dtime : 0;
    for (int i = 0; i < model->parameters; i++) {
        const int at = 1 + model->parameters + i;
        const double source = at < call->nprops ? call->props[at] : 0;
        if (!us_finite(source) || source < -1 || source > 1000 || source != floor(source))
            return "a constant that says where a parameter is read must be 0, -1 for TEMP, or a field's number";
        const int place = source > 0 ? (int)source - 1 : 0;
        const double *value = source > 0 ? call->predef : source < 0 ? call->temp : call->props + 1 + i;
        const double *change = source > 0 ? call->dpred : source < 0 ? call->dtemp : NULL;
        if (!value)
            return "a parameter is to be read from TEMP or PREDEF, which this solver does not pass";
        answer->parameters[i] = value[place] + (change ? change[place] : 0);
        if (!us_finite(answer->parameters[i]))
            return "a parameter is not a finite number";
    }
    return NULL;
}

#define CALCULIX_HINT ". In CalculiX, begin the material's name with ABAQUS_, not ABAQUSNL; NLGEOM works with that"

/* Gives the reason if the call cannot be served, else NULL. */
US_APART const char *advance(const Model *model, const Call *call, Answer *answer)
{
    const int n = call->ntens, *place = host_places(n), status = 2 * model->components;
    const int loose = model->components < 6 || n > 3 ? 0 : n == 3 ? 0x34 : 0x3e;
    double *const state = call->statev + status + 1 + KEPT;
    double matrix[36], total[6] = {0}, sum = 0;
    Memory old, now;
    memcpy(&old, call->statev + status + 1, sizeof old);
    now = old;

    const char *const lacking = take_conditions(model, call, answer);
    if (lacking)
        return lacking;
    const int turned = follow(call->drot, n, now.turn);
    if (turned < 0)
        return "DROT is not a rotation" CALCULIX_HINT;
    if (turned && old.begun) {
        double with[6], without[6];
        tensor_turn(old.turn, matrix), strain_inward(matrix, call->stran, n, without);
        tensor_turn(now.turn, matrix), strain_inward(matrix, call->stran, n, with);
        for (int i = 0; i < 6; i++)
            if (loose >> i & 1)
                with[i] = without[i] = old.strain[i];
        const double gap = distance(with, old.strain);
        if (us_finite(gap) && gap > 1e-9 + 1e4 * distance(without, old.strain))
            return "the solver passes DROT, but has not turned STRAN by it" CALCULIX_HINT;
    }
    tensor_turn(now.turn, matrix);
    for (int a = 0; a < n; a++)
        total[a] = call->stran[a] + call->dstran[a];
    strain_inward(matrix, total, n, answer->strain);
    if (!old.begun) { /* an initial stress turns inward as a strain would whose shears are twice its own */
        for (int a = 0; a < n; a++)
            total[a] = call->stress[a] * (place[a] < 3 ? 1 : 2);
        strain_inward(matrix, total, n, now.initial);
        for (int i = 3; i < 6; i++)
            now.initial[i] /= 2;
    }

    const int sound = loose ? relieve(model, state, old.strain, loose, answer) : evaluate(model, state, answer);
    for (int i = 0; sound && i < 6; i++) {
        total[i] = answer->stress[i] + now.initial[i];
        sum += total[i] + answer->tangent[7 * i] + answer->figures[i % FIGURES];
    }
    if (!sound || !us_finite(sum)) { /* stress and state stay as they were */
        call->statev[status] = FAILED;
        tensor_turn(old.turn, matrix), give_tangent(call, matrix, model->elastic);
        cut_back(call->pnewdt, @FAILED_STEP_SCALE@);
        if (!call->pnewdt)
            spoil(call);
        return NULL;
    }

    double lost = old.energy - answer->figures[ENERGY]; /* the work done, less what is stored */
    for (int i = 0; i < 6; i++)
        lost += (old.stress[i] + answer->stress[i]) / 2 * (answer->strain[i] - old.strain[i]);
    if (call->spd)
        *call->spd += model->dissipates ? answer->figures[DISSIPATION] : lost;
    if (call->sse)
        *call->sse = answer->figures[ENERGY] + dot(now.initial, answer->strain);
    for (int a = 0; a < n; a++)
        call->stress[a] = dot(matrix + 6 * place[a], total);
    give_tangent(call, matrix, answer->tangent);
    if (answer->figures[SCALE] < 1)
        cut_back(call->pnewdt, answer->figures[SCALE]);

    now.begun = 1, now.energy = answer->figures[ENERGY];
    if (old.off_plane || off_plane(model, answer->strain, n))
        now.off_plane = 1, answer->reported[status] = UNRELIABLE;
    memcpy(now.strain, answer->strain, sizeof now.strain);
    memcpy(now.stress, answer->stress, sizeof now.stress);
    memcpy(call->statev, answer->reported, (size_t)(status + 1) * sizeof(double));
    memcpy(call->statev + status + 1, &now, sizeof now);
    memcpy(state, answer->next_state, (size_t)model->states * sizeof(double));
    return NULL;
}

/* `advance`, with its arrays off the stack. Branches that are not taken may divide by zero, so traps are held. */
static const char *guarded(const Model *model, const Call *call)
{
    const size_t reported = (size_t)(2 * model->components + 1);
    double *const block = (double *)malloc((8 + (size_t)(model->work + model->states) + reported) * sizeof(double));
    if (!block)
        return "there is no memory left";
    Answer answer;
    fenv_t environment;
    answer.work = block + (8 - (uintptr_t)block / sizeof(double) % 8); /* on a cache line */
    answer.next_state = answer.work + model->work, answer.reported = answer.next_state + model->states;
    feholdexcept(&environment);
    const char *const reason = advance(model, call, &answer);
    fesetenv(&environment);
    free(block);
    return reason;
}

/* ---- The entry point ---- */

#ifdef __cplusplus
extern "C" {
#endif

/* XIT is Abaqus's way to stop. */
#if !defined(UMAT_ABORT) && defined(__GNUC__) && defined(__ELF__)
#define UMAT_XIT
void xit_(void) __attribute__((weak)); /* null in other solvers */
#elif !defined(UMAT_ABORT) && defined(CALL_NAME)
#define UMAT_ABORT CALL_NAME(xit, XIT)
#endif
#ifdef UMAT_ABORT
void UMAT_ABORT(void);
#endif

/* For a call that no smaller increment can mend. */
static void stop(const Call *call, const char *name, int length, const char *reason)
{
    fflush(stdout);
    fprintf(stderr, "umat: material %.*s: %s.\n", length, name, reason);
    fflush(stderr);
#ifdef UMAT_ABORT
    UMAT_ABORT();
    spoil(call); /* should that return */
    cut_back(call->pnewdt, 1e-30);
#else
    (void)call;
#ifdef UMAT_XIT
    if (xit_)
        xit_();
#endif
    exit(EXIT_FAILURE);
#endif
}

static char plain(char x)
{
    return x >= 'a' && x <= 'z' ? (char)(x - 'a' + 'A') : (x >= 'A' && x <= 'Z') || (x >= '0' && x <= '9') ? x : '_';
}

/* Case and the kind of punctuation do not count, nor what CalculiX leaves of the prefix ABAQUS_. */
static const Model *named(const char *name, int length)
{
    while (length && plain(*name) == '_')
        name++, length--;
    for (int number = 0; number < COUNT; number++) {
        int same = 0;
        while (same < length && plain(name[same]) == MODELS[number].name[same])
            same++;
        if (COUNT == 1 || (same == length && !MODELS[number].name[same]))
            return MODELS + number;
    }
    return NULL;
}

/* Without its padding. `room` is what a Fortran caller says of it; a caller in C may say nothing. */
static int length_of(const char *name, int room)
{
    int length = 0;
    for (int i = 0; name && i < (room > 0 && room < 80 ? room : 80) && (unsigned char)name[i] >= ' '; i++)
        length = name[i] == ' ' ? length : i + 1;
    return length;
}

/* Kratos passes a solid's shears in its own order, and nothing in the call says so. */
static void doubt_order(const Call *call)
{
#ifdef UMAT_KRATOS
    (void)call;
#else
    static volatile int told;
    if (told || call->pnewdt || call->drot || call->ntens != 6 || call->dstran[4] == call->dstran[5])
        return;
    told = 1;
    fputs("umat: if this is Kratos, shears 13 and 23 are swapped. Compile the file with -DUMAT_KRATOS.\n", stderr);
#endif
}

static void serve(const Call *call, const char *name, int room, int ndi, int nshr, int nstatv)
{
    const double number = call->nprops > 0 ? *call->props : 0;
    if (!call->pnewdt) { /* such a host leaves CMNAME unset, so the first constant chooses */
        room = 0;
        for (int i = 0; i < COUNT; i++)
            if (COUNT == 1 || (us_finite(number) && number == i + 1))
                name = MODELS[i].name;
    }
    int length = length_of(name, room);
    const Model *model = named(name, length);
    if (!model && (model = named(name, length_of(name, 0))) != NULL) /* `room` was not a length */
        length = length_of(name, 0);
    const int n = call->ntens, needed = model ? 2 * model->components + 1 + KEPT + model->states : 0;
    const int usual = ndi + nshr != n || ndi == (n == 1 ? 1 : n == 3 ? 2 : 3); /* and not a beam's components */
    char text[512];
    const char *reason = text;
    if (!model)
        reason = "this file has no model of that name. It has " @NAMES@ ". In Kratos, give its number as the constant";
    else if (n < 1 || n > 6 || !(model->sizes >> n & 1) || !usual)
        snprintf(text, sizeof text, "NTENS is %d and NDI is %d, which this model cannot serve. Use %s elements", n, ndi,
                 model->elements);
    else if (nstatv < needed)
        snprintf(text, sizeof text, "NSTATV is %d. Set *DEPVAR to at least %d", nstatv, needed);
    else if (model->parameters && call->nprops <= model->parameters)
        snprintf(text, sizeof text, "NPROPS is %d. After its number, give this model's parameters as constants: %s",
                 call->nprops, model->parameter_names);
    else
        doubt_order(call), reason = guarded(model, call);
    if (reason)
        stop(call, name, length, reason);
}

/* The hidden length of CMNAME is an int or a size_t, by compiler; either way, an int reads it. */
#define UMAT_ENTRY(symbol) \
    void symbol(double *stress, double *statev, double *ddsdde, double *sse, double *spd, double *scd, double *rpl, \
                double *ddsddt, double *drplde, double *drpldt, const double *stran, const double *dstran, \
                const double *time, const double *dtime, const double *temp, const double *dtemp, \
                const double *predef, const double *dpred, const char *cmname, const int *ndi, const int *nshr, \
                const int *ntens, const int *nstatv, const double *props, const int *nprops, const double *coords, \
                const double *drot, double *pnewdt, const double *celent, const double *dfgrd0, const double *dfgrd1, \
                const int *noel, const int *npt, const int *layer, const int *kspt, const int *jstep, const int *kinc, \
                int cmname_length) \
    { \
        const Call call = {stress, statev, ddsdde, sse, spd, pnewdt, stran, dstran, dtime, drot, \
                           temp, dtemp, predef, dpred, props, *ntens, props && nprops ? *nprops : 0}; \
        (void)scd, (void)rpl, (void)ddsddt, (void)drplde, (void)drpldt, (void)time, (void)coords, (void)celent; \
        (void)dfgrd0, (void)dfgrd1, (void)noel, (void)npt, (void)layer, (void)kspt, (void)jstep, (void)kinc; \
        serve(&call, cmname, cmname_length, *ndi, *nshr, *nstatv); \
    }

#ifdef _WIN32
#define UMAT_EXPORT __declspec(dllexport)
#else
#define UMAT_EXPORT
#endif

#ifdef FOR_NAME
UMAT_ENTRY(FOR_NAME(umat, UMAT))
#else /* each name that a Fortran compiler may ask for */
UMAT_EXPORT UMAT_ENTRY(umat_)
UMAT_EXPORT UMAT_ENTRY(umat)
UMAT_EXPORT UMAT_ENTRY(UMAT)
#endif

#ifdef __cplusplus
}
#endif
