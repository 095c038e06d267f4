/* The plant's data, shared by turbine.c and (through cffi, so no preprocessor here) plant.py. SI units.
 * Ground axes: x downwind, y to the left looking downwind, z up. */

enum { FA1, FA2, SS, GENERATOR, TWIST, BLADE_MODES, DOFS = 11 }; /* then flap and edge of each blade */
enum { TOWER_DOFS = 3, BLADES = 3, ACTUATOR_STATES = 3, AIR_STATES = 7, MAX_GAUGES = 10 };

typedef struct { double first, step; int count; } Axis;

typedef struct {
    Axis time, y, z;
    const float *velocity;  /* [time][y][z][3] */
    double pace, start;     /* a point x downwind sees the field at time t + (start - x) * pace */
    int periodic;
} Wind;

typedef struct {
    double span, shape[2][2]; /* [normal, tangential][flap, edge], at zero pitch */
    double slope[2][2];       /* of those shapes, along the span */
    double mass;              /* of a structural station */
    double area, chord, twist; /* of an aerodynamic one */
} Station;

typedef struct { double height, mass, shape[TOWER_DOFS], drag_area; } TowerStation;
typedef struct { double mass, x, z; } TopMass;

typedef struct {
    Wind wind;
    double gravity, density, radius, hub_radius, cone, tilt, apex[2], azimuth_when_up;
    int aero_count, mass_count, tower_count, gauge_count;
    const Station *aero, *masses;
    Axis attack, pitch, inflow;
    const double *lift, *drag, *induction;
    int dynamic_inflow, unsteady, potential_flow, shadow;

    const TowerStation *tower;
    double tower_base, tower_length, tower_radius[2], tower_drag; /* radii at the base and the top */
    double top_shift[TOWER_DOFS], top_slope[TOWER_DOFS];
    double gauge_height[MAX_GAUGES], gauge_shape[MAX_GAUGES][TOWER_DOFS];
    TopMass top[3];

    /* What does not turn with the rotor; the blades' masses are added each step. */
    double mass[DOFS][DOFS], damping[DOFS][DOFS], stiffness[DOFS][DOFS], centrifugal[2];
    double hub_inertia, generator_inertia, ratio, gearbox_efficiency;
    int free[DOFS];
    double actuator[ACTUATOR_STATES + 1][ACTUATOR_STATES + 1]; /* discrete [[A, B], [C, D]] */
    double dt;
} Turbine;

typedef struct {
    double time, q[DOFS], rate[DOFS], actuator[BLADES][ACTUATOR_STATES];
    double *air; /* for each blade and station: four states of the wake, then three of the angle of attack */
    int started;
} State;

typedef struct { double pitch[BLADES], torque, brake; } Input;

/* All doubles, so that Python can treat it as one row. */
typedef struct {
    double wind[3], azimuth, rotor_speed, generator_speed, pitch[BLADES], tip_deflection;
    double top_displacement[2], top_acceleration[2], top_angular_acceleration[3];
    double root_out_of_plane[BLADES], root_in_plane[BLADES], root_flap[BLADES], root_edge[BLADES];
    double shaft_torque, thrust, tower_side_side[MAX_GAUGES], tower_fore_aft[MAX_GAUGES], tower_deflection[MAX_GAUGES];
} Output;
