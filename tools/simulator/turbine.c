/* The built-in turbine: assumed modes by Kane's method, loaded by blade-element momentum aerodynamics.
 *
 * Every mass and every aerodynamic station is a point with a partial velocity per degree of freedom.
 * Those give the mass matrix, the generalized forces and, summed with inertia, the section loads.
 */
#include <math.h>
#include <string.h>

#include "turbine.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define PI 3.14159265358979323846
enum { POINT_DOFS = BLADE_MODES + 2 };

typedef struct { double x, y, z; } Vec;
static const Vec ZERO = {0, 0, 0};
static Vec vec(const double *v) { return (Vec){v[0], v[1], v[2]}; }
static Vec turned(Vec v, double cos, double sin) { return (Vec){cos * v.x - sin * v.y, sin * v.x + cos * v.y, v.z}; }
static Vec add(Vec a, Vec b) { return (Vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static Vec scale(double s, Vec a) { return (Vec){s * a.x, s * a.y, s * a.z}; }
static Vec mix(double s, Vec a, double t, Vec b) { return add(scale(s, a), scale(t, b)); }
static double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static Vec cross(Vec a, Vec b) { return (Vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
static double clamp(double v, double low, double high) { return v > high ? high : v > low ? v : low; }

/* The cell of an axis that holds a value, and how far through it the value is. NaN lands in cell 0. */
static int locate(Axis axis, double value, double *part) {
    double position = clamp((value - axis.first) / axis.step, 0, axis.count - 1.000001);
    int cell = (int)position;
    *part = position - cell;
    return cell;
}

static Vec field_at(const Wind *w, double time, Vec p) {
    double t = time + (w->start - p.x) * w->pace, part[3], v[3] = {0, 0, 0};
    Axis times = w->time;
    if (w->periodic) {
        t -= floor(t / (times.count * times.step)) * times.count * times.step;
        times.count++;
    }
    int i = locate(times, t, part), j = locate(w->y, p.y, part + 1), k = locate(w->z, p.z, part + 2);
    for (int corner = 0; corner < 8; corner++) {
        int a = corner & 1, b = corner >> 1 & 1, c = corner >> 2;
        double weight = (a ? part[0] : 1 - part[0]) * (b ? part[1] : 1 - part[1]) * (c ? part[2] : 1 - part[2]);
        size_t row = i + a < w->time.count ? i + a : 0;
        const float *node = w->velocity + 3 * ((row * w->y.count + j + b) * w->z.count + k + c);
        for (int n = 0; n < 3; n++) v[n] += weight * node[n];
    }
    if (w->slope)
        for (int n = 0; n < 3; n++) v[n] += p.x * ((1 - part[0]) * w->slope[3 * i + n] + part[0] * w->slope[3 * i + 3 + n]);
    return vec(v);
}

static Vec wind_at(const Wind *w, double time, Vec p) {
    if (!w->turned) return field_at(w, time, p);
    Vec x = vec(w->turn[0]), y = vec(w->turn[1]), z = vec(w->turn[2]), from = {p.x, p.y, p.z - w->pivot};
    Vec v = field_at(w, time, (Vec){dot(x, from), dot(y, from), dot(z, from) + w->pivot});
    return add(mix(v.x, x, v.y, y), scale(v.z, z));
}

/* What all blades share of the mean flow: its level direction, and its angle from the nacelle's axis. */
typedef struct { double cos, sin, skew, wake_lag; Vec across; } Flow;

static Flow mean_flow(const Wind *w, double time) {
    double part;
    Vec heading = vec(w->heading + (w->veers ? 3 * locate(w->time, time, &part) : 0));
    double level = hypot(heading.x, heading.y), across = hypot(heading.y, heading.z);
    return (Flow){level > 0 ? heading.x / level : 1, level > 0 ? heading.y / level : 0, atan2(across, heading.x), 0,
                  across > 1e-9 ? (Vec){0, heading.y / across, heading.z / across} : ZERO};
}

/* Potential flow round a cylinder, and Powles's wake behind it. */
static Vec past_tower(const Turbine *t, const Flow *mean, Vec p, Vec wind) {
    double up = (p.z - t->tower_base) / t->tower_length;
    if (up > 1) return wind;
    p = turned(p, mean->cos, -mean->sin), wind = turned(wind, mean->cos, -mean->sin);
    double radius = t->tower_radius[0] + up * (t->tower_radius[1] - t->tower_radius[0]);
    double x = p.x / radius, y = p.y / radius, r2 = fmax(x * x + y * y, 1), u = 0, v = 0;
    if (t->potential_flow) u = (y * y - x * x) / (r2 * r2), v = -2 * x * y / (r2 * r2);
    if (t->shadow && x > 0) {
        double width = sqrt(sqrt(r2));
        if (fabs(y) < width) u -= t->tower_drag / width * pow(cos(PI / 2 * y / width), 2);
    }
    return turned((Vec){wind.x * (1 + u), wind.y + wind.x * v, wind.z}, mean->cos, mean->sin);
}

/* ---- Kinematics. Positions are from the tower top. ---- */

typedef struct { Vec shift[TOWER_DOFS], turn[TOWER_DOFS], displacement, rotation, spin, shaft, apex; double speed; int floats; } Top;
typedef struct { Vec span, normal, tangent; double cos, sin; int dof[POINT_DOFS]; } BladeFrame;
typedef struct { Vec position, from_apex, bending, velocity, partial[POINT_DOFS]; } Point;

/* A force and its moment, as a known part plus a part per unit of each acceleration. */
typedef struct { Vec force, moment, force_per[DOFS], moment_per[DOFS]; } Load;
typedef struct { double mass[DOFS][DOFS], force[DOFS]; } Equations;

static int sideways(int dof) { return dof == SS || dof == SWAY || dof == LEAN; }

/* A floater tilts far enough to need the second order, without which the blades would grow. */
static Vec tilted(const Top *top, Vec v) {
    Vec moved = cross(top->rotation, v);
    return add(v, top->floats ? mix(1, moved, 0.5, cross(top->rotation, moved)) : moved);
}

/* The level motion of a point of the tower, by its bending alone and with the platform's. */
static Vec bend(const double *shape, const double *q) {
    return (Vec){shape[FA1] * q[FA1] + shape[FA2] * q[FA2], shape[SS] * q[SS], 0};
}

static Vec sway(const double *shape, const double *q) {
    Vec rigid = {shape[SURGE] * q[SURGE] + shape[TILT] * q[TILT], shape[SWAY] * q[SWAY] + shape[LEAN] * q[LEAN], 0};
    return add(bend(shape, q), rigid);
}

static Top top_motion(const Turbine *t, const State *s) {
    Top top = {.floats = t->first == SURGE};
    for (int j = t->first; j < TOWER_DOFS; j++) {
        top.shift[j] = sideways(j) ? (Vec){0, t->top_shift[j], 0} : (Vec){t->top_shift[j], 0, 0};
        top.turn[j] = sideways(j) ? (Vec){-t->top_slope[j], 0, 0} : (Vec){0, t->top_slope[j], 0};
        top.displacement = mix(1, top.displacement, s->q[j], top.shift[j]);
        top.rotation = mix(1, top.rotation, s->q[j], top.turn[j]);
        top.spin = mix(1, top.spin, s->rate[j], top.turn[j]);
    }
    top.shaft = tilted(&top, (Vec){cos(t->tilt), 0, sin(t->tilt)});
    top.apex = tilted(&top, (Vec){t->apex[0], 0, t->apex[1]});
    top.speed = s->rate[GENERATOR] + s->rate[TWIST];
    return top;
}

static BladeFrame blade_frame(const Turbine *t, const State *s, const Top *top, int k, double pitch) {
    double azimuth = s->q[GENERATOR] + s->q[TWIST] + 2 * PI * k / BLADES, cone = t->blade[k].cone;
    Vec up = tilted(top, (Vec){-sin(t->tilt), 0, cos(t->tilt)}), right = cross(top->shaft, up);
    Vec radial = mix(cos(azimuth), up, sin(azimuth), right);
    return (BladeFrame){mix(cos(cone), radial, sin(cone), top->shaft),
                        mix(cos(cone), top->shaft, -sin(cone), radial),
                        cross(top->shaft, radial), cos(pitch), sin(pitch),
                        {SURGE, TILT, SWAY, LEAN, FA1, FA2, SS, GENERATOR, TWIST, BLADE_MODES + 2 * k,
                         BLADE_MODES + 2 * k + 1}};
}

static Point on_blade(const Turbine *t, const State *s, const Top *top, const BladeFrame *b, const Station *at) {
    Point p;
    p.from_apex = scale(t->hub_radius + at->span, b->span);
    p.bending = p.velocity = ZERO;
    for (int mode = 0; mode < 2; mode++) {
        double n = at->shape[0][mode], w = at->shape[1][mode];
        Vec shape = mix(n * b->cos - w * b->sin, b->normal, n * b->sin + w * b->cos, b->tangent);
        int dof = b->dof[BLADE_MODES + mode];
        p.partial[BLADE_MODES + mode] = shape;
        p.from_apex = mix(1, p.from_apex, s->q[dof], shape);
        p.bending = mix(1, p.bending, s->rate[dof], shape);
    }
    p.position = add(top->apex, p.from_apex);
    for (int j = t->first; j < TOWER_DOFS; j++) p.partial[j] = add(top->shift[j], cross(top->turn[j], p.position));
    p.partial[GENERATOR] = p.partial[TWIST] = cross(top->shaft, p.from_apex);
    for (int j = t->first; j < POINT_DOFS; j++) p.velocity = mix(1, p.velocity, s->rate[b->dof[j]], p.partial[j]);
    return p;
}

/* A bent section leans, and its lift leans with it. That is much of the rotor's side force. */
static BladeFrame bent(const State *s, const BladeFrame *b, const Station *at) {
    BladeFrame section = *b;
    double lean = 0;
    for (int mode = 0; mode < 2; mode++)
        lean += s->q[b->dof[BLADE_MODES + mode]] * (at->slope[0][mode] * b->cos - at->slope[1][mode] * b->sin);
    section.normal = scale(1 / sqrt(1 + lean * lean), mix(1, b->normal, -lean, b->span));
    return section;
}

/* Add a point's applied force and, if it has mass, its inertia. */
static void apply(const Turbine *t, Equations *e, Load *load, const Point *p, const int *dof, int count, Vec force,
                  double mass) {
    load->force = add(load->force, force);
    load->moment = add(load->moment, cross(p->position, force));
    for (int i = t->first; i < count; i++) {
        e->force[dof[i]] += dot(p->partial[i], force);
        if (mass == 0) continue;
        Vec inertia = scale(-mass, p->partial[i]);
        load->force_per[dof[i]] = add(load->force_per[dof[i]], inertia);
        load->moment_per[dof[i]] = add(load->moment_per[dof[i]], cross(p->position, inertia));
        for (int j = t->first; j <= i; j++) e->mass[dof[i]][dof[j]] -= dot(inertia, p->partial[j]);
    }
}

static void settle(Load *load, const double *acceleration) {
    for (int j = 0; j < DOFS; j++) {
        load->force = mix(1, load->force, acceleration[j], load->force_per[j]);
        load->moment = mix(1, load->moment, acceleration[j], load->moment_per[j]);
    }
}

/* ---- Aerodynamics ---- */

/* Øye's dynamic inflow: two lags between the steady induced velocity and the real one. */
static void follow_wake(const Turbine *t, const State *s, double *wake, const double *steady, double r, double tau) {
    for (int n = 0; n < 2; n++) {
        if (!s->started || !t->dynamic_inflow) wake[n] = 0.4 * steady[n], wake[2 + n] = steady[n];
        wake[n] += t->dt / tau * (0.4 * steady[n] - wake[n]);
        wake[2 + n] += t->dt / ((0.39 - 0.26 * r * r) * tau) * (wake[n] + 0.6 * steady[n] - wake[2 + n]);
    }
}

static double wake_time_constant(const Turbine *t, const State *s, double wind) {
    if (t->wake_lag) return t->wake_lag;
    double induced = 0, speed = fmax(wind, 1);
    for (int i = 0; i < BLADES * t->aero_count; i++) induced += s->air[AIR_STATES * i + 2];
    double factor = clamp(induced / (BLADES * t->aero_count) / speed, 0, 0.5);
    return 1.1 / (1 - 1.3 * factor) * t->radius / speed;
}

/* The angle of attack that the section feels in attached flow: AeroDyn's input filter, then the two lags of
 * the shed wake. `travel` is this step's, in chords. Dynamic stall is left out. */
static double lag_attack(const Turbine *t, const State *s, double *lag, double attack, double travel) {
    if (!s->started || !t->unsteady || fabs(attack) > PI / 4) lag[0] = lag[1] = lag[2] = attack;
    lag[0] -= expm1(-travel) * (attack - lag[0]);
    lag[1] -= expm1(-0.28 * travel) * (lag[0] - lag[1]);
    lag[2] -= expm1(-1.06 * travel) * (lag[0] - lag[2]);
    return 0.3 * lag[1] + 0.7 * lag[2];
}

/* Pitt and Peters: a skewed wake lies closer to the downwind side of the disc, and induces more there. */
static double skewed(const Turbine *t, const Flow *mean, const BladeFrame *b, double r, double induced, double normal) {
    if (mean->skew < 1e-9) return induced;
    double angle = fmin((1 + 0.6 * clamp(induced / normal, -1, 1)) * mean->skew, PI / 2);
    return induced * (1 + t->skew_factor * tan(angle / 2) * r * dot(b->span, mean->across));
}

static Vec air_force(const Turbine *t, State *s, const BladeFrame *b, int k, int i, Vec flow, double pitch, const Flow *mean) {
    const Blade *blade = t->blade + k;
    const Station *at = blade->aero + i;
    double normal = dot(flow, b->normal), tangential = -dot(flow, b->tangent), a, c, steady[2];
    int row = locate(t->pitch, pitch, &a), column = locate(t->inflow, atan2(normal, tangential), &c);
    const double *low = blade->induction + 2 * (((size_t)i * t->pitch.count + row) * t->inflow.count + column);
    const double *high = low + 2 * t->inflow.count;
    for (int n = 0; n < 2; n++) {
        double factor = (1 - a) * ((1 - c) * low[n] + c * low[2 + n]) + a * ((1 - c) * high[n] + c * high[2 + n]);
        steady[n] = factor * (n ? tangential : normal);
    }
    double *wake = s->air + AIR_STATES * (k * t->aero_count + i);
    double r = (t->hub_radius + at->span) / t->radius;
    follow_wake(t, s, wake, steady, r, mean->wake_lag);

    double u = normal - skewed(t, mean, b, r, wake[2], normal), w = tangential + wake[3];
    double speed2 = u * u + w * w, setting = at->twist + pitch;
    double attack = lag_attack(t, s, wake + 4, atan2(u, w) - setting, sqrt(speed2) * t->dt / at->chord);
    int cell = i * t->attack.count + locate(t->attack, fabs(attack) < PI ? attack : remainder(attack, 2 * PI), &a);
    double lift = (1 - a) * blade->lift[cell] + a * blade->lift[cell + 1];
    double drag = (1 - a) * blade->drag[cell] + a * blade->drag[cell + 1];
    double pressure = 0.5 * t->density * at->area * speed2, along = cos(attack + setting), across = sin(attack + setting);
    return mix(pressure * (lift * along + drag * across), b->normal, pressure * (lift * across - drag * along), b->tangent);
}

/* ---- Equations of motion ---- */

static void load_blade(const Turbine *t, State *s, const Top *top, const BladeFrame *b, int k, double pitch,
                       const Flow *mean, Equations *e, Load *load) {
    const Blade *blade = t->blade + k;
    Vec origin = add(top->displacement, (Vec){0, 0, t->tower_base + t->tower_length});
    Vec spin = scale(top->speed, top->shaft);
    for (int i = 0; i < t->aero_count; i++) {
        Point p = on_blade(t, s, top, b, blade->aero + i);
        Vec place = add(origin, p.position);
        Vec axis = {s->q[SURGE] + place.z * s->q[TILT], s->q[SWAY] + place.z * s->q[LEAN], 0};
        Vec flow = mix(1, past_tower(t, mean, mix(1, place, -1, axis), wind_at(&t->wind, s->time, place)), -1, p.velocity);
        BladeFrame section = bent(s, b, blade->aero + i);
        apply(t, e, load, &p, b->dof, POINT_DOFS, air_force(t, s, &section, k, i, flow, pitch, mean), 0);
    }
    for (int i = 0; i < t->mass_count; i++) {
        Point p = on_blade(t, s, top, b, blade->masses + i);
        Vec turning = cross(spin, p.from_apex);
        /* Centripetal, Coriolis and gyroscopic accelerations, and gravity. */
        Vec known = mix(1, cross(spin, mix(1, turning, 2, p.bending)), 2, cross(top->spin, turning));
        known.z += t->gravity;
        apply(t, e, load, &p, b->dof, POINT_DOFS, scale(-blade->masses[i].mass, known), blade->masses[i].mass);
    }
    for (int mode = 0; mode < 2; mode++) {
        int dof = b->dof[BLADE_MODES + mode];
        e->force[dof] -= top->speed * top->speed * blade->centrifugal[mode] * s->q[dof];
    }
}

static void load_top_masses(const Turbine *t, const Top *top, Equations *e, Load *load) {
    static const int dof[] = {SURGE, TILT, SWAY, LEAN, FA1, FA2, SS};
    for (int i = 0; i < 3; i++) {
        Point p;
        p.position = tilted(top, (Vec){t->top[i].x, t->top[i].y, t->top[i].z});
        for (int j = t->first; j < TOWER_DOFS; j++) p.partial[j] = add(top->shift[j], cross(top->turn[j], p.position));
        apply(t, e, load, &p, dof, TOWER_DOFS, (Vec){0, 0, -t->top[i].mass * t->gravity}, t->top[i].mass);
    }
}

static Vec tower_drag(const Turbine *t, const State *s, const TowerStation *at) {
    Vec flow = mix(1, wind_at(&t->wind, s->time, (Vec){0, 0, t->tower_base + at->height}), -1, sway(at->shape, s->rate));
    flow.z = 0;
    return scale(0.5 * t->density * at->drag_area * sqrt(dot(flow, flow)), flow);
}

/* Cholesky's method on the lower triangle. A locked degree of freedom gets no acceleration. */
static void solve(const Turbine *t, Equations *e, double *x) {
    double(*m)[DOFS] = e->mass;
    for (int i = t->first; i < DOFS; i++) {
        x[i] = t->free[i] ? e->force[i] : 0;
        for (int j = t->first; j <= i; j++) {
            double sum = t->free[i] && t->free[j] ? m[i][j] : i == j;
            for (int n = t->first; n < j; n++) sum -= m[i][n] * m[j][n];
            m[i][j] = i == j ? sqrt(sum) : sum / m[j][j];
            x[i] = i == j ? x[i] / m[i][i] : x[i] - m[i][j] * x[j];
        }
    }
    for (int i = DOFS - 1; i >= t->first; i--) {
        for (int j = i + 1; j < DOFS; j++) x[i] -= m[j][i] * x[j];
        x[i] /= m[i][i];
    }
}

static double actuate(const Turbine *t, double *state, double command) {
    double next[ACTUATOR_STATES], pitch = t->actuator[ACTUATOR_STATES][ACTUATOR_STATES] * command;
    for (int i = 0; i < ACTUATOR_STATES; i++) {
        next[i] = t->actuator[i][ACTUATOR_STATES] * command;
        for (int j = 0; j < ACTUATOR_STATES; j++) next[i] += t->actuator[i][j] * state[j];
        pitch += t->actuator[ACTUATOR_STATES][i] * next[i];
    }
    memcpy(state, next, sizeof next);
    return pitch;
}

static Vec unyawed(const Turbine *t, Vec v) { return turned(v, t->yaw[0], t->yaw[1]); }

static void tower_moments(const Turbine *t, const State *s, const Top *top, const Load *carried,
                          const double *acceleration, Output *out) {
    Vec cut[MAX_GAUGES], moment[MAX_GAUGES];
    for (int g = 0; g < t->gauge_count; g++) {
        cut[g] = add(sway(t->gauge_shape[g], s->q), (Vec){0, 0, t->gauge_height[g]});
        Vec arm = mix(1, add(top->displacement, (Vec){0, 0, t->tower_length}), -1, cut[g]);
        moment[g] = add(carried->moment, cross(arm, carried->force));
    }
    for (const TowerStation *at = t->tower; at < t->tower + t->tower_count; at++) {
        Vec place = add(sway(at->shape, s->q), (Vec){0, 0, at->height});
        Vec force = mix(1, tower_drag(t, s, at), -at->mass, add(sway(at->shape, acceleration), (Vec){0, 0, t->gravity}));
        for (int g = 0; g < t->gauge_count; g++)
            if (at->height > t->gauge_height[g]) moment[g] = add(moment[g], cross(mix(1, place, -1, cut[g]), force));
    }
    for (int g = 0; g < t->gauge_count; g++) {
        Vec bending = unyawed(t, moment[g]), deflection = unyawed(t, bend(t->gauge_shape[g], s->q));
        out->tower_side_side[g] = bending.x, out->tower_fore_aft[g] = bending.y;
        out->tower_deflection[g] = deflection.x, out->tower_side_deflection[g] = deflection.y;
    }
}

/* Lets plant.py see that the library was compiled from another turbine.h. */
EXPORT size_t layout(void) { return sizeof(Turbine) + sizeof(State) + sizeof(Input) + sizeof(Output); }

/* Fill `out` for the present time, then advance one step by the semi-implicit Euler rule. */
EXPORT void advance(const Turbine *t, State *s, const Input *in, Output *out) {
    Top top = top_motion(t, s);
    Equations e = {0};
    Load blade[BLADES] = {0}, carried = {0};
    BladeFrame frame[BLADES];
    Vec hub_wind = wind_at(&t->wind, s->time, (Vec){0, 0, t->tower_base + t->tower_length + t->apex[1]});
    Flow mean = mean_flow(&t->wind, s->time);
    mean.wake_lag = wake_time_constant(t, s, hub_wind.x);
    double acceleration[DOFS] = {0};

    memcpy(e.mass, t->mass, sizeof e.mass);
    for (int i = t->first; i < DOFS; i++)
        for (int j = t->first; j < DOFS; j++) e.force[i] -= t->stiffness[i][j] * s->q[j] + t->damping[i][j] * s->rate[j];
    for (int i = t->first; i < PLATFORM_DOFS; i++) {
        e.force[i] += in->hull_load[i];
        for (int j = 0; j < PLATFORM_DOFS; j++) e.force[i] -= t->hull_drag[i][j] * s->rate[j] * fabs(s->rate[j]);
    }
    for (int k = 0; k < BLADES; k++) {
        out->pitch[k] = actuate(t, s->actuator[k], in->pitch[k]);
        frame[k] = blade_frame(t, s, &top, k, out->pitch[k]);
        load_blade(t, s, &top, frame + k, k, out->pitch[k], &mean, &e, blade + k);
    }
    load_top_masses(t, &top, &e, &carried);
    for (const TowerStation *at = t->tower; at < t->tower + t->tower_count; at++) {
        Vec drag = tower_drag(t, s, at);
        for (int j = t->first; j < TOWER_DOFS; j++) e.force[j] += at->shape[j] * (sideways(j) ? drag.y : drag.x);
    }
    /* The brake is friction: it fades out as the shaft stops, so it cannot drive it backwards. */
    double stopping = t->generator_inertia * s->rate[GENERATOR] / (2 * t->dt * t->ratio);
    e.force[GENERATOR] -= t->ratio * (in->torque / t->gearbox_efficiency + clamp(stopping, -in->brake, in->brake));
    solve(t, &e, acceleration);

    settle(&carried, acceleration);
    out->shaft_torque = -t->hub_inertia * (acceleration[GENERATOR] + acceleration[TWIST]);
    out->thrust = -t->top[1].mass * t->gravity * top.shaft.z;
    for (int k = 0; k < BLADES; k++) {
        const BladeFrame *b = frame + k;
        settle(blade + k, acceleration);
        Vec about_apex = mix(1, blade[k].moment, -1, cross(top.apex, blade[k].force));
        Vec root = mix(1, about_apex, -t->hub_radius, cross(b->span, blade[k].force));
        double in_plane = dot(root, b->normal), out_of_plane = -dot(root, b->tangent);
        out->root_in_plane[k] = in_plane, out->root_out_of_plane[k] = out_of_plane;
        out->root_edge[k] = in_plane * b->cos - out_of_plane * b->sin;
        out->root_flap[k] = in_plane * b->sin + out_of_plane * b->cos;
        out->shaft_torque += dot(about_apex, top.shaft);
        out->thrust += dot(blade[k].force, top.shaft);
        carried.force = add(carried.force, blade[k].force);
        carried.moment = add(carried.moment, blade[k].moment);
    }
    carried.moment = mix(1, carried.moment, -t->generator_inertia / t->ratio * acceleration[GENERATOR], top.shaft);
    tower_moments(t, s, &top, &carried, acceleration, out);

    Point tip = on_blade(t, s, &top, frame, t->blade[0].aero + t->aero_count - 1);
    Vec top_acceleration = unyawed(t, sway(t->top_shift, acceleration));
    Vec wind = unyawed(t, hub_wind), displacement = unyawed(t, bend(t->top_shift, s->q));
    out->tip_deflection = dot(tip.from_apex, frame[0].normal);
    out->wind[0] = wind.x, out->wind[1] = wind.y, out->wind[2] = wind.z;
    out->wind_speed = sqrt(wind.x * wind.x + wind.y * wind.y);
    out->yaw_error = atan2(wind.y, wind.x) - t->yaw[2]; /* OpenFAST does not wrap it either */
    out->top_displacement[0] = displacement.x, out->top_displacement[1] = displacement.y;
    out->top_acceleration[0] = top_acceleration.x, out->top_acceleration[1] = top_acceleration.y;
    Vec nod = sway(t->top_slope, acceleration);
    out->top_angular_acceleration[0] = -nod.y, out->top_angular_acceleration[1] = nod.x;
    const double *motion[] = {s->q, s->rate, acceleration};
    for (int n = 0; n < 3; n++) {
        const double *x = motion[n];
        Vec shift = unyawed(t, (Vec){x[SURGE], x[SWAY], 0}), turn = unyawed(t, (Vec){-x[LEAN], x[TILT], 0});
        memcpy(out->platform[n], (double[]){shift.x, shift.y, 0, turn.x, turn.y, 0}, sizeof out->platform[n]);
    }
    out->azimuth = s->q[GENERATOR] + s->q[TWIST] + t->azimuth_when_up;
    out->azimuth -= 2 * PI * floor(out->azimuth / (2 * PI));

    for (int i = 0; i < DOFS; i++) {
        s->rate[i] += t->dt * acceleration[i];
        s->q[i] += t->dt * s->rate[i];
    }
    out->rotor_speed = s->rate[GENERATOR] + s->rate[TWIST];
    out->generator_speed = t->ratio * s->rate[GENERATOR];
    s->time += t->dt;
    s->started = 1;
}
