(* The PLC's side of doses. Call each block once in every cycle.

   Any variable may be retained or not. A dose runs only while TimeLeft is above zero, and that can
   only fall: if a restart sets the timer back, the dose ends. *)

(* by = "amount". It needs no watchdog: without the service, no dose begins. *)
FUNCTION_BLOCK DoseByAmount
  VAR_INPUT
    Number      : INT;            (* written by the service: 1 to 32767, then 1 again *)
    Amount      : REAL;           (* written by the service; zero is a stop *)
    Metered     : REAL;           (* what the pump has moved since the last cycle *)
    MaxDose     : REAL;
    LongestDose : TIME := T#15m;  (* a little more than MaxDose takes *)
  END_VAR
  VAR_OUTPUT
    Motor    : BOOL;
    TimedOut : BOOL;              (* the last dose ran out of time: look at the meter and the pump *)
  END_VAR
  VAR
    NextNumber : INT;             (* zero until the first cycle has seen Number *)
    Remaining  : REAL;
    TimeLeft   : TIME;
    Timer      : TON;
  END_VAR

  (* Only the next number is an order. One that is there at the start, or was cleared, is not. *)
  IF Number > 0 AND Number = NextNumber THEN
    Remaining := LIMIT(0.0, Amount, MaxDose);
    TimeLeft := LongestDose;
    TimedOut := FALSE;
    Timer(IN := FALSE, PT := LongestDose);
  END_IF;
  NextNumber := MAX(Number, 0) MOD 32767 + 1;

  Timer(IN := TRUE, PT := LongestDose);
  IF LongestDose - Timer.ET > TimeLeft THEN
    TimeLeft := T#0s;
  ELSE
    TimeLeft := LongestDose - Timer.ET;
  END_IF;

  (* A meter that runs backwards, or is reset, adds nothing. No comparison holds for a NaN. *)
  IF Metered > 0.0 THEN
    Remaining := Remaining - Metered;
  END_IF;
  IF NOT (Amount > 0.0 AND Remaining > 0.0) THEN
    Remaining := 0.0;
  ELSIF TimeLeft <= T#0s THEN
    Remaining := 0.0;
    TimedOut := TRUE;
  END_IF;
  Motor := Remaining > 0.0;
END_FUNCTION_BLOCK

(* by = "switch". If the service dies during a dose, only this turns the pump off. *)
FUNCTION_BLOCK DoseBySwitch
  VAR_INPUT
    PumpOn      : BOOL;           (* written by the service *)
    Silent      : BOOL;           (* from the Watchdog *)
    LongestDose : TIME;
  END_VAR
  VAR_OUTPUT
    Motor : BOOL;
  END_VAR
  VAR
    WasOff   : BOOL;
    TimeLeft : TIME;
    Timer    : TON;
  END_VAR

  (* Only a change from off to on is an order. A switch that is on at the start is an old one. *)
  IF PumpOn AND WasOff THEN
    TimeLeft := LongestDose;
    Timer(IN := FALSE, PT := LongestDose);
  END_IF;
  WasOff := NOT PumpOn;

  (* A dose may wait for the first heartbeat. Once silence has stopped it, it is over. *)
  Timer(IN := TRUE, PT := LongestDose);
  IF NOT PumpOn OR (Silent AND Motor) OR LongestDose - Timer.ET > TimeLeft THEN
    TimeLeft := T#0s;
  ELSE
    TimeLeft := LongestDose - Timer.ET;
  END_IF;
  Motor := TimeLeft > T#0s AND NOT Silent;
END_FUNCTION_BLOCK
