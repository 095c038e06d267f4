/* The plant's data, shared by turbine.c and (through cffi, so no preprocessor here) plant.py. SI units.
 * The plant works in the axes of the nacelle at rest: x along it to the rear, y to the left looking that way, z up.
 * The tower's modes yaw with it. Outputs are in OpenFAST's axes, so those of the tower and the wind do not yaw. */

/* A platform's shift and lean each way are four more shapes of the tower. Then come flap and edge of each blade. */
enum { SURGE, TILT, SWAY, LEAN, FA1, FA2, SS, GENERATOR, TWIST, BLADE_MODES, DOFS = 15 };
enum { PLATFORM_DOFS = 4, TOWER_DOFS = 7, BLADES = 3, ACTUATOR_STATES = 3, AIR_STATES = 7, MAX_GAUGES = 10 };

typedef struct { double first, step; int count; } Axis;

typedef struct {
    Axis time, y, z;
    const float *velocity;  /* [time][y][z][3] */
    double pace, start;     /* a point x downwind sees the field at time t + (start - x) * pace */
    const float *slope;     /* [time][3], of the velocity along x, or NULL */
    int periodic, turned;
    double turn[3][3], pivot; /* from the plant's axes to the field's, about this height */
    const double *heading;  /* [time][3] or, unless it veers, [1][3]: the mean flow's unit vector in the plant's axes */
    int veers;
} Wind;

typedef struct {
    double span, shape[2][2]; /* [normal, tangential][flap, edge], at zero pitch */
    double slope[2][2];       /* of those shapes, along the span */
    double mass;              /* of a structural station */
    double area, chord, twist; /* of an aerodynamic one */
} Station;

typedef struct {
    const Station *aero, *masses;
    const double *lift, *drag, *induction;
    double cone, centrifugal[2];
} Blade;

typedef struct { double height, mass, shape[TOWER_DOFS], drag_area; } TowerStation;
typedef struct { double mass, x, y, z; } TopMass;

typedef struct {
    Wind wind;
    double gravity, density, radius, hub_radius, tilt, apex[2], azimuth_when_up, yaw[3]; /* cosine, sine, angle */
    int aero_count, mass_count, tower_count, gauge_count;
    Blade blade[BLADES];
    Axis attack, pitch, inflow;
    int dynamic_inflow, unsteady, potential_flow, shadow;
    double wake_lag, skew_factor; /* a fixed time constant, and Pitt and Peters's factor; 0 for none */

    const TowerStation *tower;
    double tower_base, tower_length, tower_radius[2], tower_drag; /* radii at the base and the top */
    double top_shift[TOWER_DOFS], top_slope[TOWER_DOFS];
    double gauge_height[MAX_GAUGES], gauge_shape[MAX_GAUGES][TOWER_DOFS];
    TopMass top[3];

    /* What does not turn with the rotor; the blades' masses are added each step. */
    double mass[DOFS][DOFS], damping[DOFS][DOFS], stiffness[DOFS][DOFS];
    double hub_inertia, generator_inertia, ratio, gearbox_efficiency;
    int free[DOFS], first; /* SURGE for a floater. For any other FA1, which spares the work of the first four */
    double hull_drag[PLATFORM_DOFS][PLATFORM_DOFS];
    double actuator[ACTUATOR_STATES + 1][ACTUATOR_STATES + 1]; /* discrete [[A, B], [C, D]] */
    double dt;
} Turbine;

typedef struct {
    double time, q[DOFS], rate[DOFS], actuator[BLADES][ACTUATOR_STATES];
    double *air; /* for each blade and station: four states of the wake, then three of the angle of attack */
    int started;
} State;

typedef struct { double pitch[BLADES], torque, brake, hull_load[PLATFORM_DOFS]; } Input;

/* All doubles, so that Python can treat it as one row. */
typedef struct {
    double wind[3], wind_speed, yaw_error, azimuth, rotor_speed, generator_speed, pitch[BLADES], tip_deflection;
    double top_displacement[2], top_acceleration[2], top_angular_acceleration[3];
    double root_out_of_plane[BLADES], root_in_plane[BLADES], root_flap[BLADES], root_edge[BLADES];
    double platform[3][6]; /* offsets, their rates and their accelerations */
    double shaft_torque, thrust, tower_side_side[MAX_GAUGES], tower_fore_aft[MAX_GAUGES];
    double tower_deflection[MAX_GAUGES], tower_side_deflection[MAX_GAUGES];
} Output;
