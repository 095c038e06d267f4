"""Every key that the built-in simulator knows, for each input file. ``settings.py`` names any other.

A key is listed without its index, and ``*`` stands for any letters. The keys are those of OpenFAST v3.5 to v5.
"""

from typing import NamedTuple


class Keys(NamedTuple):
    modelled: str
    """Obeyed, or refused or named by a rule of their own in ``settings.py``."""
    harmless: str
    """Of no effect on the result: output, solvers, and the data of parts that a neutral key switches off."""
    neutral: dict[str, tuple[tuple[float, ...], str]] = {}  # noqa: RUF012
    """The values that are modelled, where False is 0, and what the simulator does at any other."""


_OUTPUT = "Echo SumPrint OutFile TabDelim OutFmt TStart DecFact BldNd_*"
_OFF, _ON = (0.0,), (1.0,)

FST = Keys(
    "TMax DT DT_Out NRotors CompInflow CompAero CompServo MHK Gravity AirDens Linearize",
    f"{_OUTPUT} AbortLevel ModCoupling InterpOrder NumCrctn RhoInf ConvTol MaxConvIter DT_UJac UJacSclFact "
    "WtrDens KinVisc SpdSound Patm Pvap WtrDpth MSL2SWL SttsTime ChkptTime OutFileFmt CalcSteady Trim* Twr_Kdmp "
    "Bld_Kdmp NLinTimes LinTimes LinInputs LinOutputs LinOutJac LinOutMod WrVTK VTK_* CompSeaSt",
    {
        "CompElast": (_ON, "uses ElastoDyn's blades"),
        "CompHydro": (_OFF, "has no water"),
        "CompSub": (_OFF, "has no substructure"),
        "CompMooring": (_OFF, "has no moorings"),
        "CompIce": (_OFF, "has no ice"),
        "CompSoil": (_OFF, "has no soil"),
        "MirrorRotor": (_OFF, "turns the rotor clockwise"),
    },
)

ELASTODYN = Keys(
    "FlapDOF1 FlapDOF2 EdgeDOF PitchDOF DrTrDOF GenDOF YawDOF TwFADOF1 TwFADOF2 TwSSDOF1 TwSSDOF2 Ptfm*DOF BlPitch "
    "Azimuth RotSpeed NacYaw TTDspFA TTDspSS NumBl TipRad HubRad PreCone HubCM AzimB1Up OverHang ShftTilt NacCM*n "
    "Twr2Shft TowerHt TowerBsHt TipMass PBrIner BlPIner HubMass HubIner GenIner NacMass NacYIner YawBrMass BldNodes "
    "GBoxEff GBRatio DTTorSpr DTTorDmp TwrNodes NTwGages TwrGagNd Gravity",
    f"{_OUTPUT} Method DT Teet* UndSling Delta3 HubIner_Teeter ShftGagL NcIMU*n PtfmCM*t PtfmRefzt PtfmMass Ptfm*Iner "
    "M_CSmax M_FCSmax M_MCSmax M_CD M_FCD M_MCD sig_v sig_v2 OmgCut NBlGages BldGagNd",
    {
        **dict.fromkeys(["OoPDefl", "IPDefl"], (_OFF, "starts with straight blades")),
        **dict.fromkeys(
            [f"Ptfm{name}" for name in ("Surge", "Sway", "Heave", "Roll", "Pitch", "Yaw", "Refxt", "Refyt")],
            (_OFF, "stands the tower upright at the origin"),
        ),
        "YawFrctMod": (_OFF, "holds the yaw rigid"),
        "Furling": (_OFF, "does not furl"),
    },
)

AFLOAT = "CompHydro CompMooring PtfmSurge PtfmSway PtfmHeave PtfmRoll PtfmPitch PtfmYaw"
"""Neutral keys that a floater may set."""

BLADE = Keys("NBlInpSt BldFlDmp BldEdDmp FlStTunr AdjBlMs AdjFlSt AdjEdSt BldFl1Sh BldEdgSh", "BldFl2Sh")

TOWER = Keys(
    "NTwInpSt TwrFADmp TwrSSDmp FAStTunr SSStTunr AdjTwMa AdjFASt AdjSSSt TwFAM1Sh TwFAM2Sh TwSSM1Sh", "TwSSM2Sh"
)

AERODYN = Keys(
    "TwrAero AirDens SkewRedistr_Mod SkewRedistrFactor SkewModFactor TipLoss HubLoss TanInd AIDrag TIDrag tau1_const "
    "AFAeroMod AFTabMod InCol_Alfa InCol_Cl InCol_Cd NumAFfiles NumTwrNds UA_Mod UAMod FLookup UAStartRad UAEndRad",
    f"{_OUTPUT} DTAero CavitCheck CompAA FrozenWake KinVisc SpdSound Patm Pvap IndToler MaxIter SectAvgWeighting "
    "SectAvgNPoints SectAvgPsiBwd SectAvgPsiFwd AoA34 IntegrationMethod InCol_Cm InCol_Cpmin UseBlCm VolHub HubCenBx "
    "VolNac NacCenB NacArea NacCd NacDragAC NBlOuts BlOutNd NTwOuts TwOutNd",
    {
        "Wake_Mod": (_ON, "uses blade-element momentum"),
        "WakeMod": ((1, 2), "uses blade-element momentum"),
        "BEM_Mod": (_ON, "uses the momentum theory of BEM_Mod 1"),
        "Skew_Mod": ((0, 1), "has no skewed wake"),
        "SkewMod": ((1, 2), "has no skewed wake"),
        "SkewMomCorr": (_OFF, "does not correct the momentum for skew"),
        "SectAvg": (_OFF, "takes the wind at the blade alone"),
        "DBEMT_Mod": ((0, 1, 2, 3), "does not freeze the wake"),
        "TwrPotent": ((0, 1), "uses plain potential flow"),
        "TwrShadow": ((0, 1), "uses Powles's shadow"),
        "Buoyancy": (_OFF, "has no buoyancy"),
        "NacelleDrag": (_OFF, "has no drag on the nacelle"),
        "TFinAero": (_OFF, "has no tail fin"),
    },
)

UNSTEADY = {
    **dict.fromkeys(["UA_Mod", "UAMod"], ((2.0, 3.0), "has only the lag of lift in attached flow")),
    "FLookup": (_ON, "takes its forces from the tables"),
    "UAStartRad": (_OFF, "lags the lift along the whole blade"),
    "UAEndRad": (_ON, "lags the lift along the whole blade"),
}
"""Neutral values that count only with unsteady airfoils."""

SERVODYN = Keys(
    "PCMode TPCOn PitNeut PitSpr PitDamp TPitManS PitManRat BlPitchF VSContrl GenEff GenTiStr GenTiStp SpdGenOn "
    "TimGenOn TimGenOf THSSBrDp HSSBrDT HSSBrTqF YawNeut YawSpr TYawManS DT DLL_DT DLL_Ramp BPCutoff NacYaw_North "
    "Ptch_Cntrl Ptch_SetPnt Ptch_Min Ptch_Max PtchRate_Min PtchRate_Max Gain_OM GenSpd_MinOM GenSpd_MaxOM GenSpd_Dem "
    "GenTrq_Dem GenPwr_Dem HSSBrMode YCMode AfCmode CCmode Num*StC",
    f"{_OUTPUT} GenModel VS_* SIG_* TEC_* TYCOn YawDamp YawManRat NacYawF AfC_Mean AfC_Amp AfC_Phase",
    {"DLL_NumTrq": (_OFF, "sends the library no torque table")},
)

ORDERS = {
    "HSSBrMode": ((0.0, 1.0, 4.0, 5.0), "has no brake routine of the user's"),  # wiring turns Simulink's 4 into 0
    "YCMode": ((0.0, 4.0, 5.0), "holds the yaw still"),
    **dict.fromkeys(["NumBStC", "NumNStC", "NumTStC", "NumSStC"], (_OFF, "has no structural controllers")),
}
"""ServoDyn's neutral values, at any other of which a run is refused."""

INFLOW = Keys(
    "WindType PropagationDir VFlowAng NWindVel WindV*iList HWindSpeed RefHt PLexp RefHt_Uni RefLength NumBeam "
    "FocalDistance* RotorApexOffsetPos MeasurementInterval ConsiderHubMotion",
    f"{_OUTPUT} TowerFile nx ny nz dx dy dz RefHt_Hawc ScaleMethod SFx SFy SFz SigmaF* URef WindProfile PLExp_Hawc Z0 "
    "XOffset InitPosition NumPulseGate PulseSpacing URefLid LidRadialVel",
    {
        "VelInterpCubic": (_OFF, "interpolates the wind linearly"),
        "SensorType": ((0, 1), "has only the single-point lidar, and sends no readings"),
    },
)
