(* Three pumps on OpenPLC v3, one of each kind, for openplc.toml. OpenPLC takes one file:
     cat watchdog.st doses.st openplc.st > program.st
   It serves %QWn as holding register n, %MDn as 2048 + 2n, and %QXa.b as coil 8a + b. *)

PROGRAM Skid
  VAR
    RateBeat   AT %QW0 : INT;
    AmountBeat AT %QW1 : INT;
    SwitchBeat AT %QW2 : INT;
    DoseNumber AT %QW3 : INT;
    Alive      AT %QW4 : INT;
    Ph         AT %QW5 : INT := 720;   (* hundredths; a real skid has its probe here *)
    Setpoint   AT %MD0 : REAL;         (* L/h *)
    DoseMl     AT %MD1 : REAL;
    Demand     AT %MD2 : REAL;
    PumpOn      AT %QX0.0 : BOOL;
    AmountMotor AT %QX0.1 : BOOL;
    SwitchMotor AT %QX0.2 : BOOL;
  END_VAR
  VAR
    RateDog, SwitchDog : Watchdog;
    Rate   : FeedByRate;
    Doser  : DoseByAmount;
    Switch : DoseBySwitch;
  END_VAR

  RateDog(Heartbeat := RateBeat, Patience := T#3s);
  Alive := RateDog.Alive;
  Rate(Silent := RateDog.Silent, SafeFeed := 2.0, MaxFeed := 40.0, Setpoint := Setpoint);
  Demand := Rate.Demand;

  (* This pump moves 0.02 mL in a cycle of 20 ms. *)
  Doser(Number := DoseNumber, Amount := DoseMl, Metered := SEL(AmountMotor, 0.0, 0.02),
        MaxDose := 20.0, LongestDose := T#25s);
  AmountMotor := Doser.Motor;

  SwitchDog(Heartbeat := SwitchBeat, Patience := T#3s);
  Switch(PumpOn := PumpOn, Silent := SwitchDog.Silent, LongestDose := T#20s);
  SwitchMotor := Switch.Motor;
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK Main(INTERVAL := T#20ms, PRIORITY := 0);
    PROGRAM Inst0 WITH Main : Skid;
  END_RESOURCE
END_CONFIGURATION
