(* The PLC's side of doses. Call each block once in every cycle. *)

(* by = "amount". It needs no watchdog: without the service, no dose begins. *)
FUNCTION_BLOCK DoseByAmount
  VAR_INPUT
    Number  : INT;              (* written by the service: 1 to 32767, then 1 again *)
    Amount  : REAL;             (* written by the service; zero is a stop *)
    Metered : REAL;             (* what the pump has moved since the last cycle *)
    MaxDose : REAL;
  END_VAR
  VAR_OUTPUT
    Motor : BOOL;
  END_VAR
  VAR
    LastNumber : INT;
    Started    : BOOL;
    Remaining  : REAL;
  END_VAR

  (* A number that is there at the PLC's start is an old one. *)
  IF Started AND Number <> LastNumber THEN
    Remaining := LIMIT(0.0, Amount, MaxDose);
  END_IF;
  LastNumber := Number;
  Started := TRUE;
  IF Amount <= 0.0 THEN
    Remaining := 0.0;
  END_IF;
  Remaining := MAX(Remaining - Metered, 0.0);
  Motor := Remaining > 0.0;
END_FUNCTION_BLOCK

(* by = "switch". If the service dies during a dose, only this turns the pump off. *)
FUNCTION_BLOCK DoseBySwitch
  VAR_INPUT
    PumpOn      : BOOL;         (* written by the service *)
    Silent      : BOOL;         (* from the Watchdog *)
    LongestDose : TIME;
  END_VAR
  VAR_OUTPUT
    Motor : BOOL;
  END_VAR
  VAR
    TooLong : TON;
  END_VAR

  TooLong(IN := PumpOn, PT := LongestDose);
  Motor := PumpOn AND NOT Silent AND NOT TooLong.Q;
END_FUNCTION_BLOCK
