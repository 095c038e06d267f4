------- OpenFAST v5 -------
Four NREL 5-MW rotors on one tower; see README.md.
------- Time stepping -------
False                   Echo
"FATAL"                 AbortLevel
660                     TMax             - s
0.025                   DT               - s
3                       ModCoupling      - tight coupling
2                       InterpOrder
0                       NumCrctn
0.5                     RhoInf
0.01                    ConvTol
6                       MaxConvIter
99999                   DT_UJac
1000000                 UJacSclFact
------- Modules -------
4                       NRotors
1                       CompElast        - ElastoDyn
1                       CompInflow       - InflowWind
2                       CompAero         - AeroDyn
1                       CompServo        - ServoDyn
0                       CompSeaSt
0                       CompHydro
1                       CompSub          - SubDyn
0                       CompMooring
0                       CompIce
0                       CompSoil
0                       MHK
F, F, F, F              MirrorRotor
------- Environment -------
9.80665                 Gravity          - m/s^2
1.225                   AirDens          - kg/m^3
1025                    WtrDens
1.464e-05               KinVisc          - m^2/s
335                     SpdSound         - m/s
103500                  Patm
1700                    Pvap
0                       WtrDpth
0                       MSL2SWL
------- Module files -------
"ElastoDyn_1.dat"       EDFile           - lower left, seen from upwind
"unused"                BDBldFile(1)
"unused"                BDBldFile(2)
"unused"                BDBldFile(3)
"../nrel5mw/InflowWind.dat" InflowFile
"AeroDyn.dat"           AeroFile
"../nrel5mw/ServoDyn.dat" ServoFile
"unused"                SeaStFile
"unused"                HydroFile
"SubDyn.dat"            SubFile
"unused"                MooringFile
"unused"                IceFile
"unused"                SoilFile
------- Rotor 2, lower right -------
"ElastoDyn_2.dat"       EDFile
"unused"                BDBldFile(1)
"unused"                BDBldFile(2)
"unused"                BDBldFile(3)
"../nrel5mw/ServoDyn.dat" ServoFile
------- Rotor 3, upper left -------
"ElastoDyn_3.dat"       EDFile
"unused"                BDBldFile(1)
"unused"                BDBldFile(2)
"unused"                BDBldFile(3)
"../nrel5mw/ServoDyn.dat" ServoFile
------- Rotor 4, upper right -------
"ElastoDyn_4.dat"       EDFile
"unused"                BDBldFile(1)
"unused"                BDBldFile(2)
"unused"                BDBldFile(3)
"../nrel5mw/ServoDyn.dat" ServoFile
------- Output -------
False                   SumPrint
5                       SttsTime         - s between progress lines
1e9                     ChkptTime        - never
0.025                   DT_Out           - s
0                       TStart
2                       OutFileFmt       - binary .outb
True                    TabDelim
"ES10.3E2"              OutFmt
------- Linearization -------
False                   Linearize
False                   CalcSteady
3                       TrimCase
0.001                   TrimTol
0.01                    TrimGain
0                       Twr_Kdmp
0                       Bld_Kdmp
2                       NLinTimes
30, 60                  LinTimes
1                       LinInputs
1                       LinOutputs
False                   LinOutJac
False                   LinOutMod
------- VTK -------
0                       WrVTK
1                       VTK_type
true                    VTK_fields
15                      VTK_fps
