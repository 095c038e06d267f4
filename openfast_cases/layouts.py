"""The order of the values in each file that windloop reads, in each OpenFAST version.

KEY@4.0 came with that version, and KEY<4.0 went with it. KEY(1-3) is three lines. *KEY stands for as many lines as
KEY says, and * for any number. In a file whose keys OpenFAST checks, it still takes those marked ~ by position.
"""

import re
from dataclasses import dataclass
from functools import cache, cached_property

VERSIONS = 5.0, 4.2, 4.0, 3.5, 2.0
ROTOR_KEYS = "EDFile", "BDBldFile(1)", "BDBldFile(2)", "BDBldFile(3)", "ServoFile"
"""What each rotor but the first repeats, after SoilFile."""


def normal(key: str) -> str:
    return key.lower().replace("(", "").replace(")", "")  # BldFile(1) and BldFile1 both occur


@dataclass(frozen=True)
class Layout:
    """``keyed`` modules check most keys, and take them before or after the value. Only ``defaults`` may say so."""

    order: str
    keyed: bool = False
    includes: bool = False
    defaults: str = ""

    @cached_property
    def ordered(self) -> tuple[str, ...]:
        return tuple(slot for slot, *_ in _parse(self.order) if slot[0] != "*")

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset(self.ordered)

    @cached_property
    def positional(self) -> frozenset[str]:
        return frozenset(slot for slot, marked, *_ in _parse(self.order) if marked) if self.keyed else self.keys

    def spelled(self, key: str) -> str:
        """A key in its usual letter case."""
        names = {name.lower(): name for name in re.findall(r"\w+", self.order)}
        return names.get(key) or (f"{names[key[:-1]]}({key[-1]})" if key[:-1] in names else key)

    def slots(self, version: float) -> tuple[str, ...]:
        return tuple(slot for slot, _, since, until in _parse(self.order) if since <= version < until)


@cache
def _parse(order: str) -> list[tuple[str, bool, float, float]]:
    words = re.findall(r"(~?)([\w*]+)(?:\((\d)-(\d)\))?(?:@([\d.]+))?(?:<([\d.]+))?", order.lower())
    return [
        (f"{name}{index}", bool(mark), float(since or 0), float(until or 99))
        for mark, name, first, last, since, until in words
        for index in (map(str, range(int(first), int(last) + 1)) if first else [""])
    ]


_MAIN = """
Echo AbortLevel TMax DT ModCoupling@5 InterpOrder NumCrctn RhoInf@5 ConvTol@5 MaxConvIter@5 DT_UJac UJacSclFact
NRotors@5 CompElast CompInflow CompAero CompServo CompSeaSt@4 CompHydro CompSub CompMooring CompIce CompSoil@5 MHK@3
MirrorRotor@5 Gravity@3 AirDens@3 WtrDens@3 KinVisc@3 SpdSound@3 Patm@3 Pvap@3 WtrDpth@3 MSL2SWL@3
EDFile BDBldFile(1-3) InflowFile AeroFile ServoFile SeaStFile@4 HydroFile SubFile MooringFile IceFile SoilFile@5
*NRotors@5 SumPrint SttsTime ChkptTime DT_Out TStart OutFileFmt TabDelim OutFmt
Linearize CalcSteady TrimCase TrimTol TrimGain Twr_Kdmp Bld_Kdmp NLinTimes LinTimes LinInputs LinOutputs LinOutJac
LinOutMod WrVTK VTK_type VTK_fields VTK_fps
"""
_ELASTODYN = """
Echo Method DT Gravity<3 FlapDOF1 FlapDOF2 EdgeDOF PitchDOF@5 TeetDOF DrTrDOF GenDOF YawDOF TwFADOF1 TwFADOF2 TwSSDOF1
TwSSDOF2 PtfmSgDOF PtfmSwDOF PtfmHvDOF PtfmRDOF PtfmPDOF PtfmYDOF
OoPDefl IPDefl BlPitch(1-3) TeetDefl Azimuth RotSpeed NacYaw TTDspFA TTDspSS PtfmSurge PtfmSway PtfmHeave PtfmRoll
PtfmPitch PtfmYaw NumBl TipRad HubRad PreCone(1-3) HubCM UndSling Delta3 AzimB1Up OverHang ShftGagL ShftTilt NacCMxn
NacCMyn NacCMzn NcIMUxn NcIMUyn NcIMUzn Twr2Shft TowerHt TowerBsHt PtfmCMxt PtfmCMyt PtfmCMzt PtfmRefxt@5 PtfmRefyt@5
PtfmRefzt TipMass(1-3) PBrIner(1-3)@5 BlPIner(1-3)@5 HubMass HubIner HubIner_Teeter@4.2 GenIner NacMass NacYIner
YawBrMass PtfmMass PtfmRIner PtfmPIner PtfmYIner PtfmXYIner@4 PtfmYZIner@4 PtfmXZIner@4 BldNodes BldFile(1-3)
TeetMod TeetDmpP TeetDmp TeetCDmp TeetSStP TeetHStP TeetSSSp TeetHSSp
YawFrctMod@4 M_CSmax@4 M_FCSmax@4 M_MCSmax@4 M_CD@4 M_FCD@4 M_MCD@4 sig_v@4 sig_v2@4 OmgCut@4
GBoxEff GBRatio DTTorSpr DTTorDmp Furling FurlFile TwrNodes TwrFile
SumPrint OutFile TabDelim OutFmt TStart DecFact NTwGages TwrGagNd NBlGages BldGagNd
"""
_BLADE = """
NBlInpSt BldFlDmp(1-2) BldEdDmp(1-1) FlStTunr(1-2) AdjBlMs AdjFlSt AdjEdSt *NBlInpSt
BldFl1Sh(2-6) BldFl2Sh(2-6) BldEdgSh(2-6)
"""
_TOWER = """
NTwInpSt TwrFADmp(1-2) TwrSSDmp(1-2) FAStTunr(1-2) SSStTunr(1-2) AdjTwMa AdjFASt AdjSSSt *NTwInpSt
TwFAM1Sh(2-6) TwFAM2Sh(2-6) TwSSM1Sh(2-6) TwSSM2Sh(2-6)
"""
_SERVODYN = """
Echo DT PCMode TPCOn PitNeut(1-3)@5 PitSpr(1-3)@5 PitDamp(1-3)@5 TPitManS(1-3) PitManRat(1-3) BlPitchF(1-3)
VSContrl GenModel GenEff GenTiStr GenTiStp SpdGenOn TimGenOn TimGenOf VS_RtGnSp VS_RtTq VS_Rgn2K VS_SlPc *
HSSBrMode THSSBrDp HSSBrDT HSSBrTqF YCMode TYCOn YawNeut YawSpr YawDamp TYawManS YawManRat NacYawF
AfCmode@3 AfC_Mean@3 AfC_Amp@3 AfC_Phase@3 NumBStC@3 ~BStCfiles@3 NumNStC@3 ~NStCfiles@3 NumTStC@3 ~TStCfiles@3
NumSStC@3 ~SStCfiles@3 CCmode@3 * DLL_FileName DLL_InFile DLL_ProcName DLL_DT DLL_Ramp BPCutoff NacYaw_North Ptch_Cntrl
Ptch_SetPnt Ptch_Min Ptch_Max PtchRate_Min PtchRate_Max Gain_OM GenSpd_MinOM GenSpd_MaxOM GenSpd_Dem GenTrq_Dem
GenPwr_Dem DLL_NumTrq *
"""
_INFLOW = """
Echo WindType PropagationDir VFlowAng@3 VelInterpCubic@3.5 NWindVel ~WindVxiList ~WindVyiList ~WindVziList
HWindSpeed RefHt PLexp Filename_Uni@3 RefHt_Uni@3 RefLength@3 FileName_BTS@3 FileNameRoot@3 TowerFile * SensorType@3.5
NumPulseGate@3.5 PulseSpacing@3.5 NumBeam@3.5 ~FocalDistanceX@3.5 ~FocalDistanceY@3.5 ~FocalDistanceZ@3.5
~RotorApexOffsetPos@3.5 URefLid@3.5 MeasurementInterval@3.5 LidRadialVel@3.5 ConsiderHubMotion@3.5 *
"""
# Of AeroDyn's, only those that no version lets the user leave out or spell otherwise.
_AERODYN = """
Echo DTAero * TwrPotent TwrShadow TwrAero * CavitCheck * AirDens KinVisc SpdSound Patm Pvap * TipLoss HubLoss TanInd
AIDrag TIDrag IndToler MaxIter * DBEMT_Mod tau1_const * InCol_Alfa InCol_Cl InCol_Cd InCol_Cm InCol_Cpmin
NumAFfiles ~AFNames * UseBlCm ~ADBlFile(1-3) *
VolNac@3.5 ~NacCenB@3.5 ~NacArea@4 ~NacCd@4 ~NacDragAC@4 * TFinAero@3.5 * NumTwrNds *
NBlOuts ~BlOutNd NTwOuts ~TwOutNd *
"""

LAYOUTS = (
    Layout(_MAIN, defaults="dt_out"),
    Layout(_ELASTODYN, defaults="dt"),
    Layout(_BLADE, includes=True),
    Layout(_TOWER),
    Layout("NumBlNds *NumBlNds"),
    Layout(_SERVODYN, keyed=True, includes=True, defaults="dt dll_dt"),
    Layout(_INFLOW, keyed=True, includes=True, defaults="vflowang"),
    Layout(_AERODYN, keyed=True, includes=True, defaults="dtaero airdens kinvisc spdsound patm pvap indtoler"),
)
COLUMNS = {
    "ntwinpst": "htfract tmassden twfastif twssstif",
    "numtwrnds": "twrelev twrdiam twrcd twrti twrcb twrcp twrca",
}
"""Tables whose headings OpenFAST does not read, by their count."""
OLDER_COLUMNS = {
    "nblinpst": "blfract pitchaxis strctwst bmassden flpstff edgstff",
    "numblnds": "blspn blcrvac blswpac blcrvang bltwist blchord blafid",
}
"""Tables whose headings only the later versions read."""
LIST_KEY = re.compile(r".*(?:gagnd|outnd|list|files|times|pos|rotor)|focaldistance.|nac(?:cenb|area|cd|dragac)")
"""Keys that take several values on their line."""
LIST_LENGTHS = {f"windv{axis}ilist": "NWindVel" for axis in "xyz"} | {f"focaldistance{x}": "NumBeam" for x in "xyz"}
