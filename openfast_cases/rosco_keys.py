"""The keys of ROSCO 2.10's input, and how one written for an earlier 2.x says the same in them."""

from collections.abc import Callable

Numbers = Callable[[str], list[float]]
"""A key's numbers in the file as it was written, or none if it lacks the key."""
Value = float | list[float]

SINGLE = """
    LoggingLevel DT_Out Ext_Interface Echo F_LPFType IPC_ControlMode VS_ControlMode VS_ConstPower VS_FBP
    PC_ControlMode Y_ControlMode SS_Mode PRC_Mode WE_Mode PS_Mode SU_Mode SD_Mode Fl_Mode TD_Mode TRA_Mode Flp_Mode
    OL_Mode PA_Mode PF_Mode AWC_Mode Ext_Mode ZMQ_Mode CC_Mode StC_Mode F_LPFCornerFreq F_LPFDamping F_SSCornerFreq
    F_WECornerFreq F_YawErr F_FlHighPassFreq F_VSRefSpdCornerFreq PC_MaxPit PC_MinPit PC_MaxRat PC_MinRat PC_RefSpd
    PC_FinePit PC_Switch IPC_SatMode IPC_IntSat IPC_CornerFreqAct VS_GenEff VS_ArSatTq VS_MaxRat VS_MaxTq VS_MinTq
    VS_MinOMSpd VS_Rgn2K VS_RtPwr VS_RtTq VS_RefSpd VS_TSRopt SS_VSGain SS_PCGain PRC_Comm PRC_R_Torque PRC_R_Speed
    PRC_R_Pitch PRC_LPF_Freq WE_BladeRadius WE_Gamma WE_GearboxRatio WE_Jtot WE_RhoAir Y_uSwitch Y_Rate Y_MErrSet
    Y_IPC_IntSat Y_IPC_KP Y_IPC_KI TRA_ExclSpeed TRA_ExclBand TRA_RateLimit FA_KI FA_HPFCornerFreq FA_IntSat
    SU_StartTime SU_FW_MinDuration SU_RotorSpeedThresh SU_RotorSpeedCornerFreq SD_TimeActivate SD_EnablePitch
    SD_EnableYawError SD_EnableGenSpeed SD_EnableTime SD_MaxPit SD_PitchCornerFreq SD_MaxYawError
    SD_YawErrorCornerFreq SD_MaxGenSpd SD_GenSpdCornerFreq SD_Time SD_Method Flp_Angle Flp_Kp Flp_Ki Flp_MaxPit
    OL_BP_Mode OL_BP_FiltFreq Ind_Breakpoint Ind_GenTq Ind_YawRate Ind_Azimuth Ind_R_Speed Ind_R_Torque Ind_R_Pitch
    PA_CornerFreq PA_Damping AWC_phaseoffset ZMQ_ID ZMQ_UpdatePeriod CC_ActTau
"""
NAMES = "PerfFileName OL_Filename DLL_FileName DLL_InFile DLL_ProcName ZMQ_CommAddress"
FIXED_LISTS = {
    2: "F_FlCornerFreq F_FlpCornerFreq IPC_Vramp IPC_KP IPC_KI IPC_aziOffset PerfTableSize Y_ErrThresh AWC_CntrGains",
    3: "Ind_BldPitch PF_Offsets PF_TimeStuck",
    4: "RP_Gains",
}
COUNTED_LISTS = {
    "F_NumNotchFilts": "F_NotchFreqs F_NotchBetaNum F_NotchBetaDen",
    "F_GenSpdNotch_N": "F_GenSpdNotch_Ind",
    "F_TwrTopNotch_N": "F_TwrTopNotch_Ind",
    "PC_GS_n": "PC_GS_angles PC_GS_KP PC_GS_KI PC_GS_KD PC_GS_TF",
    "VS_n": "VS_KP VS_KI",
    "VS_FBP_n": "VS_FBP_U VS_FBP_Omega VS_FBP_Tau",
    "PRC_Table_n": "PRC_R_Table PRC_Pitch_Table",
    "PRC_n": "PRC_WindSpeeds PRC_GenSpeeds",
    "WE_CP_n": "WE_CP",
    "WE_FOPoles_N": "WE_FOPoles_v WE_FOPoles",
    "PS_BldPitchMin_N": "PS_WindSpeeds PS_BldPitchMin",
    "SU_LoadStages_N": "SU_LoadStages SU_LoadRampDuration SU_LoadHoldDuration",
    "SD_Stage_N": "SD_StageTime SD_StagePitch SD_MaxTorqueRate SD_MaxPitchRate",
    "Fl_n": "Fl_Kp Fl_U",
    "AWC_NumModes": "AWC_n AWC_harmonic AWC_freq AWC_amp AWC_clockangle",
    "CC_Group_N": "CC_GroupIndex",
    "StC_Group_N": "StC_GroupIndex",
}
LENGTHS: dict[str, int | None] = {
    **dict.fromkeys([*SINGLE.split(), *NAMES.split(), *COUNTED_LISTS], 1),
    **{key: length for length, keys in FIXED_LISTS.items() for key in keys.split()},
    **dict.fromkeys([*" ".join(COUNTED_LISTS.values()).split(), "Ind_CableControl", "Ind_StructControl"]),
}
"""Every key, with its number of values. None is for a list whose length another key gives."""

RETIRED = """
    F_NotchType F_NotchCornerFreq F_NotchBetaNumDen VS_PwrFiltF SD_CornerFreq FA_HPF_CornerFreq
    Y_IPC_n Y_IPC_omegaLP Y_IPC_zetaLP Y_omegaLPFast Y_omegaLPSlow
"""
"""Keys that ROSCO now passes over in silence."""

_SLOW_FILTER, _WIND_FILTER = 0.41888, 0.209  # rad/s
# Before 2.9, VS_ControlMode chose the torque law and also what is held above rated.
_TORQUE_MODES = {0: (1, 0), 1: (1, 1), 2: (2, 0), 3: (2, 1)}
_SINCE_2_9 = "VS_ConstPower", "F_NumNotchFilts", "PRC_Mode", "VS_PwrFiltF", "F_VSRefSpdCornerFreq"


def version(old: Numbers) -> int:
    """The x of the last 2.x whose keys it has, or 9 from there on. A heading often outlives its version.

    The keys are the same from 2.0 to 2.4. Those of 2.7 and 2.8 change no meaning.
    """
    if old("Y_IPC_n"):
        return 5 if old("F_WECornerFreq") else 4
    if old("F_NotchType") or not any(map(old, _SINCE_2_9)):  # from 2.8, a file may leave out what it does not use
        return 8
    return 9


def lost(old: Numbers) -> dict[str, str]:
    """The switches that choose a law which ROSCO has since replaced, each with the version that did."""
    laws = {}
    if version(old) < 6 and _first(old, "Y_ControlMode"):
        laws["Y_ControlMode"] = "2.6"
    if version(old) < 5 and _first(old, "Flp_Mode") == 2:
        laws["Flp_Mode"] = "2.5"
    return laws


def changed(old: Numbers) -> dict[str, Value]:
    """The keys whose meaning has changed since the file was written, with the values that keep it."""
    values: dict[str, Value] = {}
    mode = _first(old, "VS_ControlMode")
    if version(old) < 5 and _first(old, "Fl_Mode") == 1 and abs(_first(old, "Fl_Kp")) > 1:
        values["Fl_Mode"] = 2  # before 2.4, 1 fed back the nacelle's rotation; a gain on its velocity is 100 times less
    if version(old) < 6:
        values["Y_ErrThresh"] = [4, 8]  # it was one number, of another law
    if version(old) < 9 and old("VS_ControlMode") and not old("VS_ConstPower") and mode in _TORQUE_MODES:
        values["VS_ControlMode"], values["VS_ConstPower"] = _TORQUE_MODES[round(mode)]
    if old("WE_Mode") == [0] and not old("F_VSRefSpdCornerFreq"):
        # The hub's wind passed this filter twice. In 2.10 the first pass is ten times slower: keep the sum of the lags.
        corner = (10 + 1) / 2 * (_first(old, "F_WECornerFreq") or _WIND_FILTER)
        values |= {"F_WECornerFreq": corner, "F_VSRefSpdCornerFreq": corner}
    if old("VS_PwrFiltF") and not old("F_VSRefSpdCornerFreq") and mode == 3:  # 2.9 took the power at the terminals
        values["VS_Rgn2K"] = 100 * _first(old, "VS_Rgn2K") / (_first(old, "VS_GenEff") or 100)
        values["F_VSRefSpdCornerFreq"] = old("VS_PwrFiltF")
    if len(column := old("Ind_BldPitch")) == 1:
        values["Ind_BldPitch"] = 3 * column
    if (_first(old, "F_NotchType") or _first(old, "Flp_Mode") == 2) and not old("F_NumNotchFilts"):
        values |= _notch(old)
    return values


def _notch(old: Numbers) -> dict[str, Value]:
    """Before 2.9 there was one, and F_NotchType said which signals pass it."""
    kind, betas = _first(old, "F_NotchType"), old("F_NotchBetaNumDen")
    on_speed, on_tower = int(kind in (1, 3)), int(kind >= 2)
    if _first(old, "Flp_Mode") == 2:  # 2.10 takes the flaps' notch from this place in the speed's list, or crashes
        on_speed = on_tower + 1
    return {
        **{"F_NumNotchFilts": 1, "F_NotchFreqs": old("F_NotchCornerFreq")},
        **{"F_NotchBetaNum": betas[:1], "F_NotchBetaDen": betas[1:]},
        **{"F_GenSpdNotch_N": on_speed, "F_GenSpdNotch_Ind": [1] * on_speed or 0},
        **{"F_TwrTopNotch_N": on_tower, "F_TwrTopNotch_Ind": on_tower},
    }


def added(old: Numbers) -> dict[str, Value]:
    """The later keys whose default, zero, would not do, now or once a setting switches their mode on.

    Each is for a file that lacks it.
    """
    values: dict[str, Value] = {"F_VSRefSpdCornerFreq": old("F_WECornerFreq")}  # it came from the filtered wind
    if version(old) < 5:  # these were fixed in the code
        values |= dict.fromkeys(["F_WECornerFreq", "F_VSRefSpdCornerFreq"], _WIND_FILTER) | {"F_FlHighPassFreq": 0.0167}
        values |= {"IPC_KP": [0, 0], "FA_HPFCornerFreq": old("FA_HPF_CornerFreq")}
    if version(old) < 6:  # individual pitch acted in any wind, and its gain switched the tower's damper on
        values |= {"IPC_Vramp": [0, 0.1], "TD_Mode": int(_first(old, "FA_KI") > 0)}
        values |= {"F_YawErr": 0.17952, "Y_uSwitch": 0}
    if version(old) < 9:
        values |= {"IPC_SatMode": 1, "Ext_Interface": int(any(old("CC_Mode") + old("StC_Mode")))}
    if not old("SD_Stage_N"):
        values |= _stop_and_start(old)
    return values | _power_control(old) | _WAKE_CONTROL | {"OL_BP_Mode": 0, "OL_BP_FiltFreq": 0}


_WAKE_CONTROL: dict[str, Value] = {
    **dict.fromkeys(["AWC_NumModes", "AWC_n", "AWC_harmonic", "AWC_amp"], 1),
    **{"AWC_freq": 0.05, "AWC_clockangle": 0, "AWC_phaseoffset": 0},
}


def _power_control(old: Numbers) -> dict[str, Value]:
    """Full power. The pitch that gives less depends on the rotor, so its table has that one point."""
    return {
        **dict.fromkeys(["PRC_R_Torque", "PRC_R_Speed", "PRC_R_Pitch", "PRC_Table_n", "PRC_R_Table"], 1),
        **{"PRC_Comm": 0, "PRC_Pitch_Table": old("PC_FinePit"), "PRC_LPF_Freq": 0.07854},
        **{"PRC_n": 2, "PRC_WindSpeeds": [3, 25], "PRC_GenSpeeds": 2 * old("PC_RefSpd")},
    }


def _stop_and_start(old: Numbers) -> dict[str, Value]:
    """Before 2.10 there was no start, and one stop: at the full pitch rate, once the pitch passed SD_MaxPit.

    A file that does not use that stop gets a gentle one, for a load case to order.
    """
    stops, speed, torque = _first(old, "SD_Mode"), _first(old, "PC_RefSpd"), _first(old, "VS_RtTq")
    pitch_rate, seconds = (_first(old, "PC_MaxRat"), 5) if stops else (_first(old, "PC_MaxRat") / 8, 20)
    return {
        **{"SD_EnablePitch": stops, "SD_PitchCornerFreq": old("SD_CornerFreq") or _SLOW_FILTER, "SD_Time": 9999},
        **dict.fromkeys(["SD_TimeActivate", "SD_EnableYawError", "SD_EnableGenSpeed", "SD_EnableTime"], 0),
        **dict.fromkeys(["SD_YawErrorCornerFreq", "SD_GenSpdCornerFreq", "SU_RotorSpeedCornerFreq"], _SLOW_FILTER),
        **{"SD_MaxYawError": 30, "SD_MaxGenSpd": 1.2 * speed, "SD_Method": 1, "SD_Stage_N": 1, "SD_StageTime": 1000},
        **{"SD_MaxPit": old("PC_MaxPit"), "SD_StagePitch": old("PC_MaxPit"), "SD_MaxPitchRate": pitch_rate},
        "SD_MaxTorqueRate": min(torque / seconds, _first(old, "VS_MaxRat")),
        **{"SU_Mode": 0, "SU_StartTime": 0, "SU_FW_MinDuration": 40, "SU_LoadStages_N": 2, "SU_LoadStages": [0.2, 1]},
        **{"SU_LoadRampDuration": [20, 20], "SU_LoadHoldDuration": [20, 20]},
        "SU_RotorSpeedThresh": 0.4 * speed / (_first(old, "WE_GearboxRatio") or 1),
    }


def _first(old: Numbers, key: str) -> float:
    return next(iter(old(key)), 0.0)
