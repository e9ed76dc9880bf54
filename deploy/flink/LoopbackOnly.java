import static net.bytebuddy.matcher.ElementMatchers.named;

import java.lang.instrument.Instrumentation;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import net.bytebuddy.agent.builder.AgentBuilder;
import net.bytebuddy.asm.Advice;
import net.bytebuddy.asm.AsmVisitorWrapper;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.netty.NettyServerBuilder;

/**
 * A Java agent for the local cluster. Beam's gRPC servers, in the job server and in each TaskManager, listen on every
 * interface whatever host they are given, and they run any code that they are sent. This keeps them on loopback.
 */
public class LoopbackOnly {
  public static void premain(String unused, Instrumentation instrumentation) {
    // Made here, since making it loads the very class that it is to change.
    AsmVisitorWrapper advice = Advice.to(ForPort.class).on(named("forPort"));
    new AgentBuilder.Default()
        .disableClassFormatChanges()
        .with(AgentBuilder.RedefinitionStrategy.RETRANSFORMATION)
        .type(named(NettyServerBuilder.class.getName()))
        .transform((type, description, loader, module, domain) -> type.visit(advice))
        .installOn(instrumentation);
  }

  static class ForPort {
    @Advice.OnMethodExit
    static void exit(@Advice.Argument(0) int port, @Advice.Return(readOnly = false) NettyServerBuilder builder) {
      builder = NettyServerBuilder.forAddress(new InetSocketAddress(InetAddress.getLoopbackAddress(), port));
    }
  }
}
