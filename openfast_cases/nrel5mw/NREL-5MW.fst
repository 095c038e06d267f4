------- OpenFAST v5 -------
NREL 5-MW land turbine. Figures: Jonkman et al., NREL/TP-500-38060; see README.md.
------- Time stepping -------
False                   Echo
"FATAL"                 AbortLevel
660                     TMax             - s
0.0125                  DT               - s
1                       ModCoupling      - loose coupling
2                       InterpOrder
0                       NumCrctn
0                       RhoInf
0.0001                  ConvTol
6                       MaxConvIter
99999                   DT_UJac
1000000                 UJacSclFact
------- Modules -------
1                       NRotors
1                       CompElast        - ElastoDyn
1                       CompInflow       - InflowWind
2                       CompAero         - AeroDyn
1                       CompServo        - ServoDyn
0                       CompSeaSt
0                       CompHydro
0                       CompSub
0                       CompMooring
0                       CompIce
0                       CompSoil
0                       MHK
F                       MirrorRotor
------- Environment -------
9.80665                 Gravity          - m/s^2
1.225                   AirDens          - kg/m^3
1025                    WtrDens
1.464e-05               KinVisc          - m^2/s
335                     SpdSound         - m/s
103500                  Patm
1700                    Pvap
50                      WtrDpth
0                       MSL2SWL
------- Module files -------
"ElastoDyn.dat"         EDFile
"unused"                BDBldFile(1)
"unused"                BDBldFile(2)
"unused"                BDBldFile(3)
"InflowWind.dat"        InflowFile
"AeroDyn.dat"           AeroFile
"ServoDyn.dat"          ServoFile
"unused"                SeaStFile
"unused"                HydroFile
"unused"                SubFile
"unused"                MooringFile
"unused"                IceFile
"unused"                SoilFile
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
